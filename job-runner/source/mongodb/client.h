// MongoDB: libmongoc for questions and commands, and the database tools for the documents.
#pragma once

#include "job-runner/source/source.h"
#include "job-runner/source/tools.h"

#include <bson/bson.h>

typedef struct _mongoc_client_t MongoClient; // NOLINT(bugprone-reserved-identifier,cert-dcl37-c,cert-dcl51-cpp)
DEFINE_CLEANUP(bson_t, bson_destroy)
#define auto_bson CLEANUP(bson_destroy_at)

typedef struct {
    bool writes; // set before connecting: every command goes to the primary, and may take long
    char *uri;   // with no database in its path
    MongoClient *client;
    char *version;
    bool reads_primary;
} Mongo;

extern const ToolFamily MONGODB_FAMILY;

Error *mongo_connect(Mongo *server, const char *uri) MUST_USE;
// Waits for the server. A scratch server's settings are its `scratch_uri` alone.
Error *mongo_open(Mongo *server, const Source *source) MUST_USE;
void mongo_close(Mongo *server);
#define auto_mongo CLEANUP(mongo_close)

// A collection that is not there, or went during the command, gives the reason NotFound.
// Takes `command`, which is canonical Extended JSON. `reply` is optional, and relaxed.
Error *mongo_run(const Mongo *server, const char *database, Json *command, Json **reply) MUST_USE;
Error *mongo_run_bson(const Mongo *server, const char *database, const bson_t *command, Json **reply) MUST_USE;
Error *mongo_drop(const Mongo *server, const char *database, const char *collection) MUST_USE; // if it is there

typedef struct {
    Error *(*visit)(void *context, const bson_t *document);
    void *context;
} Visitor;
Error *mongo_each_document(const Mongo *server, const char *database, const char *collection, Visitor visitor) MUST_USE;
Error *mongo_each_collection(const Mongo *server, const char *database, Visitor visitor) MUST_USE;

Error *mongo_databases(const Mongo *server, Strings *names) MUST_USE; // without admin, config and local
bool mongo_is_internal(const char *database);                         // one of those three
// Starts a tool's command line. The URI goes in a file, since it holds the password.
Error *mongo_tool_command(Source *source, const Mongo *server, const char *name, Strings *argv) MUST_USE;

Json *json_from_bson(const bson_t *document);                         // relaxed; NULL if it is not valid
Error *bson_from_json(const Json *object, bson_t *document) MUST_USE; // appends

#define WHOLE_SERVER_FORMAT "oplog.archive"
