// The restic store's state, and the calls that its parts make.
//
// Objects are snapshots. The key <namespace>/<name>/<id>/<file> is the file of that name in a snapshot with the tags
// holdfast:<namespace>/<name> and holdfast-id:<id>. Only artifacts get backupctl's tags as well.
#pragma once

#include "job-runner/store/restic/program.h"
#include "job-runner/stream/scratch.h"

#define OWNER_TAG "holdfast:"
#define ID_TAG "holdfast-id:"

typedef struct {
    Store store;
    const ResticDestination *spec;
    ResticProgram program;
    bool writable, forgot;
    // The last listing: `handle` holds each object's snapshot. Every write voids it.
    char *listed_owner;
    ObjectList listed;
    char *gap; // what store.listing_gap points to
    // For a combined snapshot: the artifacts of one backup, gathered until someone lists or reads.
    Scratch spool;
    char *spool_folder;
    const char *spool_kind;
    Strings spooled;
} Restic;

// What restic printed in a call that succeeded. It tells of many failures on stderr alone, and exits with 0.
typedef struct {
    char *output, *complaints;
} ResticReply;
void restic_reply_free(ResticReply *reply);
#define auto_restic_reply CLEANUP(restic_reply_free)

// Repeats a call through an outage, and while another restic's lock is in the way.
typedef struct {
    StoreRetry request;
    Budget lock;
} ResticRetry;
ResticRetry restic_retry_for(Restic *self, const char *verb);
bool restic_retry(ResticRetry *retry, Error **error); // as store_retry

// `words` is the verb and its arguments, up to a NULL. `reply` is optional.
Error *restic_call(Restic *self, const char *const *words, ResticReply *reply) MUST_USE;
#define RESTIC_WORDS(...) ((const char *const[]){__VA_ARGS__, NULL})
Error *restic_snapshot_ids(Restic *self, Strings *ids) MUST_USE; // of all owners, readable or not
Error *restic_make_writable(Restic *self) MUST_USE;              // initialises the repository if there is none
Error *restic_await_writable(Store *store) MUST_USE;

char *restic_owner_of(const char *key);                             // "<namespace>/<name>" of a key or a folder
Error *restic_load_listing(Restic *self, const char *key) MUST_USE; // afresh, for the key's owner
void restic_void_listing(Restic *self);
Json *restic_parse_matches(const char *output); // of restic find; NULL if it is no JSON
// Says whether `matches` told of the snapshot. If not, its files get their names from the snapshot, and no size.
bool restic_add_objects(ObjectList *objects, const char *owner, const Json *snapshot, const Json *matches);

Error *restic_flush_spool(Restic *self) MUST_USE;
Error *restic_create(Store *store, const char *key, const ObjectHints *hints, Sink **sink) MUST_USE;
