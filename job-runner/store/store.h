// Places that hold objects. To add one: a file with its driver, a row in store.c, and its fields in the CRD.
//
// Keys are relative to the destination's prefix or path, with '/' between their parts. Every store keeps these:
// - an object is either absent or whole, and appears only when its sink is finished;
// - a listing shows every finished object;
// - removing what is absent succeeds.
#pragma once

#include "common/base/retry.h"
#include "common/spec/secrets.h"
#include "job-runner/stream/sink.h"

typedef struct {
    char *key;
    int64_t size, modified;
    char *upload; // set for an upload that was begun and has not become an object
} StoredObject;
typedef VECTOR(StoredObject) ObjectList;
void object_list_free(ObjectList *list);
#define auto_objects CLEANUP(object_list_free)

typedef struct Store Store;

// A driver that talks to a server repeats single requests itself, with REQUEST_RETRY. Reads are the exception:
// store_download resumes them.
typedef struct {
    const char *field; // under spec.destinations[]
    bool has_folders;  // real ones, which go when a removal leaves them empty
    // Does no I/O beyond reading Secrets. Sets `*store` even when it fails, if there is something to close.
    Error *(*open)(const Json *config, const Secrets *secrets, Store **store);
    void (*close)(Store *store);
    // Optional: checks, without writing, what a listing does not show, such as room for `needed` bytes.
    Error *(*probe)(Store *store, int64_t needed);
    // The sink may be written from another thread. `expected_size` is a guess, or 0.
    Error *(*create)(Store *store, const char *key, int64_t expected_size, Sink **sink);
    Error *(*read)(Store *store, const char *key, int64_t offset, Sink *sink); // does not finish `sink`
    Error *(*list)(Store *store, const char *folder, ObjectList *objects);     // at any depth
    Error *(*remove)(Store *store, const Strings *keys);
    // Optional, for stores whose unfinished uploads do not show in a listing.
    Error *(*list_uploads)(Store *store, const char *folder, ObjectList *uploads);
    Error *(*abort_upload)(Store *store, const StoredObject *upload);
} StoreDriver;

// The first member of each kind of store, which is one allocation.
struct Store {
    const StoreDriver *driver;
};

extern const StoreDriver S3_STORE, VOLUME_STORE;

// For a single request: quick and quiet, beneath the retries of whole stages.
#define REQUEST_RETRY ((Retry){.attempts = 4, .delay = 0.25, .quiet = true})

Error *store_open(const Json *destination, const Secrets *secrets, Store **store) MUST_USE;
void store_close(Store *store);
DEFINE_CLEANUP(Store, store_close)

Error *store_probe(Store *store, int64_t needed) MUST_USE;
Error *store_create(Store *store, const char *key, int64_t expected_size, Sink **sink) MUST_USE;
Error *store_put(Store *store, const char *key, const char *text) MUST_USE;
// Resumes by range when the connection breaks, and finishes `sink`.
Error *store_download(Store *store, const char *key, Sink *sink) MUST_USE;
Error *store_list(Store *store, const char *folder, ObjectList *objects) MUST_USE; // sorted by key
Error *store_remove(Store *store, const Strings *keys) MUST_USE;
Error *store_list_uploads(Store *store, const char *folder, ObjectList *uploads) MUST_USE;
Error *store_abort_upload(Store *store, const StoredObject *upload) MUST_USE;
