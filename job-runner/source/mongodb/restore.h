// A database is loaded beside its collections under other names, and then each is renamed over its predecessor. A
// journal in the database lets the next restore finish that. A dump with an oplog cannot be renamed, and a user who may
// not read cannot rename, so those two load in place.
#pragma once

#include "job-runner/source/mongodb/archive.h"
#include "job-runner/source/restore_steps.h"

#define JOURNAL_COLLECTION STAGED_PREFIX "journal"

typedef struct {
    RestoreTask *task;
    Mongo server;
    const char *database;    // NULL for the whole server
    Json *login;             // the authInfo of connectionStatus
    Collections backup;      // as surveyed: only those that are restored
    Collections present;     // in the databases that are replaced
    Strings databases;       // those, sorted
    bool reads;              // the user may read them
    Strings stale_functions; // the databases whose stored functions must be removed
    bool keeps_functions;    // the stored functions of `database` stay as they are
    ArchiveReading archive;
    Process *loader;
    Sink *loader_input;
    bool loading;        // the target holds something of ours
    int64_t refused;     // documents that mongorestore passed over
    Fingerprint *loaded; // NULL unless there is something to compare with
} MongoRestore;

bool mongo_is_staging(const MongoRestore *restore);
Error *mongo_open_survey(RestoreTask *task, Sink **sink) MUST_USE;
Collections mongo_surveyed(const RestoreTask *task);
Error *mongo_plan(MongoRestore *restore) MUST_USE;
Error *mongo_open_load(MongoRestore *restore, Sink **sink) MUST_USE;
Error *mongo_complete_load(MongoRestore *restore) MUST_USE; // views, indexes, expiry, and the loaded fingerprint
Error *mongo_publish(MongoRestore *restore) MUST_USE;
Error *mongo_recover(const Mongo *server, const char *database) MUST_USE; // finishes or removes what a restore left
Error *mongo_is_committed(const Mongo *server, const char *database, bool *committed) MUST_USE;
Error *mongo_drop_staged(const Mongo *server, const char *database) MUST_USE;

// `collection` is "" for any ordinary one. With no database, `action` is one on the cluster.
bool mongo_may(const MongoRestore *restore, const char *action, const char *database, const char *collection);
void mongo_plan_rights(MongoRestore *restore); // chooses the method, and adds a problem for each right that it lacks
Error *mongo_missing_right(const MongoRestore *restore, const char *action, const char *object, const char *role,
                           const char *role_database) MUST_USE;

// `metadata` is an archive's, parsed.
Error *mongo_create(const Mongo *server, const char *database, const char *name, const Json *metadata) MUST_USE;
Error *mongo_create_indexes(const Mongo *server, const char *database, const char *name, const Json *metadata) MUST_USE;
Error *mongo_set_expiry(const Mongo *server, const char *database, const char *name, const Json *metadata) MUST_USE;
Error *mongo_copy_documents(const Mongo *server, const char *database, const char *from, const char *to) MUST_USE;
Error *mongo_clear_functions(const Mongo *server, const char *database) MUST_USE;

extern const RestoreSteps MONGODB_RESTORE;
