// The collections and views of a server or of an archive.
#pragma once

#include "job-runner/source/mongodb/client.h"

#define STORED_FUNCTIONS "system.js"
#define BUCKETS_PREFIX "system.buckets." // of the collection that holds a time series
#define STAGED_PREFIX "holdfast_restore."

typedef enum { KIND_COLLECTION, KIND_VIEW, KIND_TIME_SERIES } CollectionKind;

typedef struct {
    char *database, *name; // an archive's oplog has the database ""
    CollectionKind kind;
    char *metadata;  // JSON with "options" and, in an archive, "indexes"
    char *uuid;      // on a server
    char *loaded_as; // in a restore: its name until it is published; NULL if it is not loaded
    RowDigest documents;
    bool digested;
    int64_t bytes;
    int64_t writes; // the server's count, or -1
    uint64_t crc;
    bool ended; // in the archive
} Collection;

typedef VECTOR(Collection) Collections;
void collections_sort(Collections *collections);
Collection *collections_find(const Collections *sorted, const char *database, const char *name);
void collections_free(Collections *collections);
#define auto_collections CLEANUP(collections_free)

CollectionKind collection_kind(const char *type);
const char *collection_type(CollectionKind kind); // as the server and an archive spell it
// Not the server's own, such as system.views, nor a restore's.
bool collection_is_users(const Collection *collection);
char *collection_label(const Collection *collection, bool qualified); // "collection orders", or with its database
char *collection_storage(CollectionKind kind, const char *name);      // where its documents are
bool collection_expires(const Collection *collection);                // of an archive: it has a TTL of any kind

// Lists all that a database has, or with NULL all but the server's own databases. Sorted.
Error *collections_list(const Mongo *server, const char *database, Collections *collections) MUST_USE;
void digest_close(RowDigest *digest); // frees all but its result
// `empty_timestamps`, which is optional, is set if a document has a Timestamp(0, 0) at its top.
Error *collection_digest(const Mongo *server, const Collection *collection, RowDigest *digest,
                         bool *empty_timestamps) MUST_USE;
// These add to a fingerprint under `object`. The first takes a collection that a server listed.
Error *collection_add_definition(const Mongo *server, const Collection *collection, const char *object,
                                 Fingerprint *fingerprint) MUST_USE;
void collection_add_documents(const Collection *collection, const RowDigest *digest, const char *object,
                              Fingerprint *fingerprint);
