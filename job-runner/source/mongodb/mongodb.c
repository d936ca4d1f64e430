#include "job-runner/source/mongodb/client.h"

#include "common/base/cancel.h"
#include "common/time/clock.h"
#include "job-runner/source/census.h"
#include "job-runner/source/trial_server.h"

enum { DROP_SECONDS = 30, LAST_HEADER_SIZE = 24 };

static bool is_whole_server(const Json *artifact) {
    return json_is(artifact, "format", WHOLE_SERVER_FORMAT);
}

static Error *prepare(Source *source, const char *level) {
    auto_mongo Mongo server = {0};
    TRY(mongo_open(&server, source));
    auto_tool Tool tool = {0};
    auto_tool Tool daemon = {0};
    TRY(tool_find(&MONGODB_FAMILY, "mongodump", server.version, TOOL_ANY, &tool));
    if (text_equal(level, "restore")) TRY(tool_find(&MONGODB_FAMILY, "mongod", server.version, TOOL_EXACT, &daemon));
    json_set_string(source->about, "serverVersion", server.version);
    json_set_string(source->about, "tool", "mongodump");
    json_set_string(source->about, "toolVersion", tool.version);
    if (json_flag(source->config, "oplog")) {
        source_add_item(source, "all", WHOLE_SERVER_FORMAT);
        return NULL;
    }
    auto_strings Strings found = {0};
    if (!json_get(source->config, "databases")) TRY(mongo_databases(&server, &found));
    return source_add_databases(source, &found, "archive");
}

// `database` is NULL for all.
static Error *take_census(const Mongo *server, const char *database, bool count, Json *census) {
    auto_strings Strings databases = {0};
    if (database)
        strings_add(&databases, database);
    else
        TRY(mongo_databases(server, &databases));
    VECTOR_EACH(name, &databases) {
        TRY(mongo_census(server, *name, count, census));
    }
    return NULL;
}

static const char *database_of(const Item *item) {
    return text_equal(item->format, WHOLE_SERVER_FORMAT) ? NULL : item->name;
}

// mongodump writes a valid archive of a database that does not exist, which would hide a typing error for ever.
static Error *inspect(Source *source, Item *item) {
    auto_mongo Mongo server = {0};
    TRY(mongo_open(&server, source));
    auto_json Json *collections = json_object();
    TRY(take_census(&server, database_of(item), false, collections));
    if (!json_first(collections) && database_of(item))
        return FAIL(ERROR_MISSING, "DatabaseNotFound", "Check the name in source.mongodb.databases.",
                    "database \"%s\" has no collections", item->name);
    json_set_flag(item->facts, "empty", !json_first(collections));
    auto_strings Strings databases = {0};
    if (!database_of(item)) TRY(mongo_databases(&server, &databases));
    if (!database_of(item)) json_set(item->facts, "databases", json_from_strings(&databases));
    return NULL;
}

// The server's own counters of all that can change a count; -1 if the user may not see them.
static int64_t read_activity(const Mongo *server) {
    static const char *const COUNTERS[] = {"opcounters.insert",          "opcounters.update",
                                           "opcounters.delete",          "opcountersRepl.insert",
                                           "opcountersRepl.delete",      "metrics.document.inserted",
                                           "metrics.document.deleted",   "metrics.ttl.deletedDocuments",
                                           "transactions.totalCommitted"};
    auto_json Json *status = NULL;
    auto_error Error *error = mongo_run(server, "admin", json_build("{'serverStatus':1}"), &status);
    int64_t sum = 0;
    for (size_t i = 0; i < LENGTH(COUNTERS); i++) sum += json_integer(status, COUNTERS[i]);
    return error ? -1 : sum;
}

static Error *dump(Source *source, Item *item, bool with_census, Sink *out) {
    auto_mongo Mongo server = {0};
    TRY(mongo_open(&server, source));
    auto_json Json *census = json_object();
    int64_t activity = with_census ? read_activity(&server) : 0;
    if (with_census) TRY(take_census(&server, database_of(item), true, census));
    auto_strings Strings argv = {0};
    TRY(mongo_tool_command(source, &server, "mongodump", &argv));
    strings_take(&argv, database_of(item) ? text_format("--db=%s", item->name) : text_copy("--oplog"));
    TRY(process_run(&(ProcessOptions){.argv = &argv, .failure_reason = "DumpFailed"}, out));
    if (!with_census) return NULL;
    auto_json Json *collections = json_object();
    TRY(take_census(&server, database_of(item), false, collections));
    bool reshaped = json_count(collections) != json_count(census);
    JSON_EACH(collection, collections) {
        reshaped |= !json_member(census, collection->string);
    }
    census_discount(census, activity < 0 || read_activity(&server) != activity, reshaped);
    census_adopt(item, TAKE(census));
    return NULL;
}

// No program reads an archive without a server. Its last header must close a collection, though.
static Error *open_check(Source *source, const Json *artifact, Sink **sink) {
    (void)source, (void)artifact;
    static const char ENDING[] = "\x08"
                                 "EOF\0\x01\x12"
                                 "CRC";
    *sink = trailer_sink(ENDING, sizeof ENDING, LAST_HEADER_SIZE);
    return NULL;
}

typedef struct {
    Mongo server;
    const char *database; // NULL for all
    bool drop_unless_finished;
    TrialServer trial;
    Rehearsal *rehearsal;
    double started;
} Load;

static void load_free(void *context) {
    Load *self = context;
    SHIELD(DROP_SECONDS);
    if (self->drop_unless_finished)
        error_free(mongo_run(&self->server, self->database, json_build("{'dropDatabase':1}"), NULL));
    mongo_close(&self->server);
    trial_server_close(&self->trial);
    free(self);
}

static char *namespace_pattern(const char *option, const char *database) {
    Buffer text = {0};
    buffer_format(&text, "%s=", option);
    for (; *database; database++) buffer_format(&text, "%s%c", strchr("*\\", *database) ? "\\" : "", *database);
    buffer_add(&text, ".*");
    return buffer_take(&text);
}

static Error *start_loading(Source *source, const Load *self, const Json *artifact, const char *failure_reason,
                            Sink **tail, Sink **sink) {
    auto_strings Strings argv = {0};
    TRY(mongo_tool_command(source, &self->server, "mongorestore", &argv));
    strings_add(&argv, "--stopOnError");
    if (self->database) {
        // The archive's own names are untrusted: nothing but this one database is let through.
        strings_take(&argv, namespace_pattern("--nsInclude", json_text(artifact, "name")));
        strings_take(&argv, namespace_pattern("--nsFrom", json_text(artifact, "name")));
        strings_take(&argv, namespace_pattern("--nsTo", self->database));
    } else {
        strings_add(&argv, "--oplogReplay");
    }
    TRY(process_sink(&(ProcessOptions){.argv = &argv, .failure_reason = failure_reason}, sink));
    (*sink)->next = TAKE(*tail);
    return NULL;
}

static Error *survey(const Mongo *server, const RestoreRequest *request, Strings *occupied) {
    auto_strings Strings databases = {0};
    if (is_whole_server(request->artifact))
        TRY(mongo_databases(server, &databases));
    else
        strings_add(&databases, request->name);
    VECTOR_EACH(database, &databases) {
        auto_json Json *collections = json_object();
        TRY(mongo_census(server, *database, false, collections));
        if (json_first(collections) && !request->overwrite) return target_not_empty("database", *database);
        if (json_first(collections)) strings_add(occupied, *database);
    }
    return NULL;
}

static Error *check_target(Source *source, const RestoreRequest *request) {
    if (is_whole_server(request->artifact) && !json_is(request->artifact, "name", request->name))
        return FAIL(ERROR_INVALID, "InvalidName", "Restore it to another server instead.",
                    "a dump with an oplog cannot be renamed");
    auto_mongo Mongo server = {0};
    auto_tool Tool tool = {0};
    auto_strings Strings occupied = {0};
    TRY(mongo_open(&server, source));
    TRY(tool_find(&MONGODB_FAMILY, "mongorestore", server.version, TOOL_ANY, &tool));
    return survey(&server, request, &occupied);
}

static Error *keep_database(void *context) {
    ((Load *)context)->drop_unless_finished = false;
    return NULL;
}

static Error *open_restore(Source *source, const RestoreRequest *request, Sink **sink) {
    Load *self = NEW(Load);
    self->database = is_whole_server(request->artifact) ? NULL : request->name;
    auto_sink Sink *tail = action_sink(keep_database, load_free, self);
    TRY(mongo_open(&self->server, source));
    auto_strings Strings occupied = {0};
    TRY(survey(&self->server, request, &occupied));
    VECTOR_EACH(database, &occupied) {
        if (self->database || json_find(json_get(request->artifact, "facts.databases"), "", *database))
            TRY(mongo_run(&self->server, *database, json_build("{'dropDatabase':1}"), NULL));
    }
    self->drop_unless_finished = self->database && !occupied.count;
    return start_loading(source, self, request->artifact, "RestoreFailed", &tail, sink);
}

static Error *probe(void *context) {
    Load *self = context;
    auto_free char *socket = scratch_path(&self->trial.directory, "mongod.sock");
    auto_free char *encoded = percent_encode(socket, "");
    auto_free char *uri = text_format("mongodb://%s/", encoded);
    mongo_close(&self->server);
    return mongo_connect(&self->server, uri);
}

static Error *judge(void *context) {
    Load *self = context;
    self->rehearsal->seconds = clock_monotonic() - self->started;
    auto_json Json *census = json_object();
    TRY(take_census(&self->server, self->database, true, census));
    return census_judge(self->rehearsal, census, NULL, NULL);
}

static Error *open_rehearsal(Source *source, Rehearsal *rehearsal, Sink **sink) {
    const Json *artifact = rehearsal->artifact;
    Load *self = NEW(Load);
    *self = (Load){.database = is_whole_server(artifact) ? NULL : json_text(artifact, "name"), .rehearsal = rehearsal};
    auto_sink Sink *tail = action_sink(judge, load_free, self);
    auto_tool Tool daemon = {0};
    TRY(tool_find(&MONGODB_FAMILY, "mongod", json_text(artifact, "serverVersion"), TOOL_EXACT, &daemon));
    TRY(scratch_open(&self->trial.directory, true));
    auto_free char *socket = scratch_path(&self->trial.directory, "mongod.sock");
    auto_strings Strings argv = {0};
    STRINGS_ADD(&argv, daemon.path, "--dbpath", self->trial.directory.path, "--bind_ip", socket, "--nounixsocket",
                "--quiet", "--wiredTigerCacheSizeGB", "0.25", "--setParameter", "ttlMonitorEnabled=false",
                "--setParameter", "diagnosticDataCollectionEnabled=false");
    TRY(trial_server_start(&self->trial, &argv, probe, self));
    self->started = clock_monotonic();
    return start_loading(source, self, artifact, "VerificationFailed", &tail, sink);
}

const SourceDriver MONGODB_SOURCE = {.field = "mongodb",
                                     .prepare = prepare,
                                     .inspect = inspect,
                                     .dump = dump,
                                     .open_check = open_check,
                                     .open_rehearsal = open_rehearsal,
                                     .check_target = check_target,
                                     .open_restore = open_restore};
