// MongoDB: libmongoc for questions, and the database tools for the data.
#pragma once

#include "job-runner/source/source.h"
#include "job-runner/source/tools.h"

typedef struct _mongoc_client_t MongoClient; // NOLINT(bugprone-reserved-identifier,cert-dcl37-c,cert-dcl51-cpp)

typedef struct {
    char *uri; // with no database in its path
    MongoClient *client;
    char *version;
} Mongo;

extern const ToolFamily MONGODB_FAMILY;

Error *mongo_connect(Mongo *server, const char *uri) MUST_USE;
Error *mongo_open(Mongo *server, const Source *source) MUST_USE; // waits for the server
void mongo_close(Mongo *server);
#define auto_mongo CLEANUP(mongo_close)

// Takes `command`. `reply` is optional.
Error *mongo_run(const Mongo *server, const char *database, Json *command, Json **reply) MUST_USE;
Error *mongo_databases(const Mongo *server, Strings *names) MUST_USE; // without admin, config and local
// Adds the collections of one database, and with `count` their documents, as "database.collection".
Error *mongo_census(const Mongo *server, const char *database, bool count, Json *census) MUST_USE;
// Starts a tool's command line. The URI goes in a file, since it holds the password.
Error *mongo_tool_command(Source *source, const Mongo *server, const char *name, Strings *argv) MUST_USE;

#define WHOLE_SERVER_FORMAT "oplog.archive"
