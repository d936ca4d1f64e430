#include "job-runner/source/mongodb/client.h"

#include "common/base/cancel.h"
#include "common/base/redact.h"

#include <mongoc/mongoc.h>
#include <pthread.h>

enum { CONNECT_MILLISECONDS = 5000, UNAUTHORIZED = 13 };

// The tools have version numbers of their own, and any of them suits any server.
static const char *version_in(const char *text) {
    const char *tool = strstr(text, " version: ");
    return tool ? tool + strlen(" version: ") : version_after(text, "db version v");
}

const ToolFamily MONGODB_FAMILY = {"mongodb", "MongoDB", 2, NULL, version_in};

static void start_library(void) {
    mongoc_init();
    mongoc_log_set_handler(NULL, NULL); // it would print a bad URI, password and all
    atexit(mongoc_cleanup);
}

static Error *failure_of(const bson_error_t *problem) {
    if (problem->domain == MONGOC_ERROR_CLIENT && problem->code == MONGOC_ERROR_CLIENT_AUTHENTICATE)
        return FAIL(ERROR_PERMANENT, "LoginFailed", "Check the user, the password and authSource in the URI.", "%s",
                    problem->message);
    if (problem->domain == MONGOC_ERROR_SERVER && problem->code == UNAUTHORIZED)
        return FAIL(ERROR_PERMANENT, "PermissionDenied",
                    "Give the user the role backup, or for a restore restore and dbAdminAnyDatabase.", "%s",
                    problem->message);
    if (problem->domain == MONGOC_ERROR_SERVER)
        return error_new(ERROR_TRANSIENT, "QueryFailed", "%s", problem->message);
    return FAIL(ERROR_TRANSIENT, "Unreachable", "Check the URI's hosts, the network policy, and that the server is up.",
                "%s", problem->message);
}

// The tools refuse --db beside another database in the URI, where it mostly stands for authSource anyway.
static char *without_database(const char *uri, const mongoc_uri_t *parsed) {
    const char *hosts = strstr(uri, "://") + 3, *options = strchr(hosts, '?');
    auto_free char *source = mongoc_uri_get_database(parsed) && !strcasestr(options ? options : "", "authSource=")
                                 ? percent_encode(mongoc_uri_get_auth_source(parsed), "")
                                 : NULL;
    options = options ? options + 1 : "";
    return text_format("%.*s/?%s%s%s%s", (int)(hosts - uri + strcspn(hosts, "/?")), uri, options,
                       source && *options ? "&" : "", source ? "authSource=" : "", source ? source : "");
}

DEFINE_CLEANUP(mongoc_uri_t, mongoc_uri_destroy)
DEFINE_CLEANUP(bson_t, bson_destroy)

Error *mongo_connect(Mongo *server, const char *uri) {
    static pthread_once_t once = PTHREAD_ONCE_INIT;
    pthread_once(&once, start_library);
    CLEANUP(mongoc_uri_destroy_at) mongoc_uri_t *parsed = mongoc_uri_new(uri);
    if (!parsed)
        return FAIL(ERROR_INVALID, "InvalidSecret",
                    "Write it as mongodb://user:password@host/, with odd characters percent-encoded.",
                    "uriSecretRef holds no valid MongoDB URI");
    if (mongoc_uri_get_password(parsed)) redact_register(mongoc_uri_get_password(parsed));
    server->uri = without_database(uri, parsed);
    redact_register(server->uri);
    mongoc_uri_set_option_as_int32(parsed, MONGOC_URI_CONNECTTIMEOUTMS, CONNECT_MILLISECONDS);
    bson_error_t problem = {0};
    server->client = mongoc_client_new_from_uri_with_error(parsed, &problem);
    if (!server->client) return failure_of(&problem);
    mongoc_client_set_error_api(server->client, MONGOC_ERROR_API_VERSION_2);
    auto_json Json *build = NULL;
    TRY(mongo_run(server, "admin", json_build("{'buildInfo':1}"), &build));
    server->version = text_copy(json_text(build, "version"));
    return NULL;
}

Error *mongo_open(Mongo *server, const Source *source) {
    auto_secret char *uri = NULL;
    TRY(secrets_token(source->secrets, source->config, "uri", &uri));
    Retry patience = source_patience(source);
    Error *error = NULL;
    do {
        mongo_close(server);
        error = mongo_connect(server, uri);
    } while (retry_again(&patience, &error));
    return error;
}

void mongo_close(Mongo *server) {
    if (server->client) mongoc_client_destroy(server->client);
    free_secret(server->uri);
    free(server->version);
    *server = (Mongo){0};
}

Error *mongo_run(const Mongo *server, const char *database, Json *command, Json **reply) {
    auto_json Json *owned = command;
    TRY(cancel_check());
    auto_free char *text = json_print(owned);
    bson_error_t problem = {0};
    CLEANUP(bson_destroy_at) bson_t *request = bson_new_from_json((const uint8_t *)text, -1, &problem);
    if (!request) return error_new(ERROR_INVALID, "InvalidName", "%s", problem.message);
    bson_t answer;
    // Reads go where the URI sends the tools.
    bool succeeded = mongoc_client_command_simple(server->client, database, request,
                                                  mongoc_client_get_read_prefs(server->client), &answer, &problem);
    char *answer_text = succeeded && reply ? bson_as_relaxed_extended_json(&answer, NULL) : NULL;
    if (answer_text) *reply = json_parse(answer_text);
    bson_free(answer_text);
    bson_destroy(&answer);
    return succeeded ? NULL : failure_of(&problem);
}

Error *mongo_databases(const Mongo *server, Strings *names) {
    auto_json Json *reply = NULL;
    TRY(mongo_run(server, "admin", json_build("{'listDatabases':1,'nameOnly':true}"), &reply));
    JSON_EACH(database, json_get(reply, "databases")) {
        if (!json_is(database, "name", "admin") && !json_is(database, "name", "config") &&
            !json_is(database, "name", "local"))
            strings_add(names, json_text(database, "name"));
    }
    return NULL;
}

Error *mongo_census(const Mongo *server, const char *database, bool count, Json *census) {
    auto_json Json *listing = NULL;
    TRY(mongo_run(server, database, json_build("{'listCollections':1,'nameOnly':true,'cursor':{'batchSize':1000000}}"),
                  &listing));
    JSON_EACH(collection, json_get(listing, "cursor.firstBatch")) {
        if (json_is(collection, "type", "view") || text_starts_with(json_text(collection, "name"), "system.")) continue;
        // The count command trusts metadata, which a crash leaves wrong.
        Json *pipeline = json_build("[{'$count':'n'}]");
        auto_json Json *reply = NULL;
        auto_json Json *command =
            json_build("{'aggregate':%s,'pipeline':%j,'cursor':{}}", json_text(collection, "name"), pipeline);
        if (count) TRY(mongo_run(server, database, TAKE(command), &reply));
        auto_free char *name = text_format("%s.%s", database, json_text(collection, "name"));
        cJSON_AddNumberToObject(census, name, json_number(json_first(json_get(reply, "cursor.firstBatch")), "n"));
    }
    return NULL;
}

Error *mongo_tool_command(Source *source, const Mongo *server, const char *name, Strings *argv) {
    auto_tool Tool tool = {0};
    TRY(tool_find(&MONGODB_FAMILY, name, server->version, TOOL_ANY, &tool));
    auto_json Json *settings = json_build("{'uri':%s}", server->uri);
    auto_secret char *text = json_print(settings);
    auto_free char *path = NULL;
    TRY(source_lend_file(source, text, &path));
    STRINGS_ADD(argv, tool.path, "--config", path, "--archive");
    return NULL;
}
