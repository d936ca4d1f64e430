#include "job-runner/source/mongodb/client.h"

#include "common/base/cancel.h"
#include "common/base/encoding.h"
#include "common/base/redact.h"

#include <mongoc/mongoc.h>
#include <pthread.h>

enum { CONNECT_MILLISECONDS = 5000, FIRST_BATCH = 8, BATCH_BYTES = 1 << 20, CANCEL_CHECK_EVERY = 1000 };
// The server's error codes.
enum { UNAUTHORIZED = 13, NAMESPACE_NOT_FOUND = 26, CAPPED_POSITION_LOST = 136, QUERY_PLAN_KILLED = 175 };

// The tools have version numbers of their own, and any of them suits any server.
static const char *version_in(const char *text) {
    const char *tool = strstr(text, " version: ");
    return tool ? tool + strlen(" version: ") : version_after(text, "db version v");
}

const ToolFamily MONGODB_FAMILY = {.family = "mongodb", .title = "MongoDB", .parts = 2, .version_in = version_in};

static void start_library(void) {
    mongoc_init();
    mongoc_log_set_handler(NULL, NULL); // it would print a bad URI, password and all
    atexit(mongoc_cleanup);
}

static Error *failure_of(const bson_error_t *problem) {
    if (problem->domain == MONGOC_ERROR_CLIENT && problem->code == MONGOC_ERROR_CLIENT_AUTHENTICATE)
        return FAIL(REASON_LOGIN_FAILED, "Check the user, the password and authSource in the URI.", "%s",
                    problem->message);
    if (problem->domain == MONGOC_ERROR_SERVER && problem->code == UNAUTHORIZED)
        return FAIL(REASON_PERMISSION_DENIED,
                    "In admin, run db.grantRolesToUser(USER, [\"backup\"]), and for a restore add \"restore\".", "%s",
                    problem->message);
    if (problem->domain == MONGOC_ERROR_SERVER &&
        (problem->code == NAMESPACE_NOT_FOUND || problem->code == QUERY_PLAN_KILLED ||
         problem->code == CAPPED_POSITION_LOST))
        return error_new_as(ERROR_TRANSIENT, REASON_NOT_FOUND, "%s", problem->message);
    if (problem->domain == MONGOC_ERROR_SERVER) return error_new(REASON_QUERY_FAILED, "%s", problem->message);
    return FAIL(REASON_UNREACHABLE, "Check the URI's hosts, the network policy, and that the server is up.", "%s",
                problem->message);
}

// The tools refuse --db beside another database in the URI, and without authSource they log in to --db.
static char *without_database(const char *uri, const mongoc_uri_t *parsed) {
    const char *hosts = strstr(uri, "://") + 3, *options = strchr(hosts, '?');
    bool logs_in = mongoc_uri_get_username(parsed) || mongoc_uri_get_auth_mechanism(parsed);
    auto_free char *source = logs_in && !strcasestr(options ? options : "", "authSource=")
                                 ? percent_encode(mongoc_uri_get_auth_source(parsed), "")
                                 : NULL;
    options = options ? options + 1 : "";
    return text_format("%.*s/%s%s%s%s%s", (int)(hosts - uri + strcspn(hosts, "/?")), uri, source || *options ? "?" : "",
                       options, source && *options ? "&" : "", source ? "authSource=" : "", source ? source : "");
}

DEFINE_CLEANUP(mongoc_uri_t, mongoc_uri_destroy)

Error *mongo_connect(Mongo *server, const char *uri) {
    static pthread_once_t once = PTHREAD_ONCE_INIT;
    pthread_once(&once, start_library);
    CLEANUP(mongoc_uri_destroy_at) mongoc_uri_t *parsed = mongoc_uri_new(uri);
    if (!parsed)
        return FAIL(REASON_INVALID_SECRET,
                    "Write it as mongodb://user:password@host/, with odd characters percent-encoded.",
                    "uriSecretRef holds no valid MongoDB URI");
    if (mongoc_uri_get_password(parsed)) redact_register(mongoc_uri_get_password(parsed));
    server->uri = without_database(uri, parsed);
    redact_register(server->uri);
    mongoc_uri_set_option_as_int32(parsed, MONGOC_URI_CONNECTTIMEOUTMS, CONNECT_MILLISECONDS);
    if (server->writes) mongoc_uri_set_option_as_int32(parsed, MONGOC_URI_SOCKETTIMEOUTMS, INT32_MAX);
    bson_error_t problem = {0};
    server->client = mongoc_client_new_from_uri_with_error(parsed, &problem);
    if (!server->client) return failure_of(&problem);
    mongoc_client_set_error_api(server->client, MONGOC_ERROR_API_VERSION_2);
    if (server->writes) {
        mongoc_read_prefs_t *primary = mongoc_read_prefs_new(MONGOC_READ_PRIMARY);
        mongoc_client_set_read_prefs(server->client, primary);
        mongoc_read_prefs_destroy(primary);
    }
    server->reads_primary =
        mongoc_read_prefs_get_mode(mongoc_client_get_read_prefs(server->client)) == MONGOC_READ_PRIMARY;
    auto_json Json *build = NULL;
    TRY(mongo_run(server, "admin", json_build("{'buildInfo':1}"), &build));
    server->version = text_copy(json_text(build, "version"));
    return NULL;
}

Error *mongo_open(Mongo *server, const Source *source) {
    const MongodbSource *spec = &source->spec.mongodb;
    if (spec->scratch_uri) return mongo_connect(server, spec->scratch_uri);
    auto_secret char *uri = NULL;
    TRY(secrets_token(source->secrets, &spec->uri, &uri));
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
    *server = (Mongo){.writes = server->writes};
}

// Reads go where the URI sends the tools.
Error *mongo_run_bson(const Mongo *server, const char *database, const bson_t *command, Json **reply) {
    TRY(cancel_check());
    bson_error_t problem = {0};
    bson_t answer;
    bool succeeded = mongoc_client_command_simple(server->client, database, command,
                                                  mongoc_client_get_read_prefs(server->client), &answer, &problem);
    auto_json Json *parsed = succeeded ? json_from_bson(&answer) : NULL;
    bson_destroy(&answer);
    if (!succeeded) return failure_of(&problem);
    const Json *refusal = json_get(parsed, "writeErrors") ? json_first(json_get(parsed, "writeErrors"))
                                                          : json_get(parsed, "writeConcernError");
    if (refusal) return error_new(REASON_QUERY_FAILED, "%s", json_text(refusal, "errmsg"));
    if (reply) *reply = TAKE(parsed);
    return NULL;
}

Error *mongo_run(const Mongo *server, const char *database, Json *command, Json **reply) {
    auto_json Json *owned = command;
    auto_bson bson_t *request = bson_new();
    TRY(bson_from_json(owned, request));
    return mongo_run_bson(server, database, request, reply);
}

Error *mongo_drop(const Mongo *server, const char *database, const char *collection) {
    auto_error Error *error = mongo_run(server, database, json_build("{'drop':%s}", collection), NULL);
    return error_is(error, REASON_NOT_FOUND) ? NULL
                                             : error_context(TAKE(error), "dropping %s.%s", database, collection);
}

DEFINE_CLEANUP(mongoc_cursor_t, mongoc_cursor_destroy)
DEFINE_CLEANUP(mongoc_collection_t, mongoc_collection_destroy)
DEFINE_CLEANUP(mongoc_database_t, mongoc_database_destroy)

// The server fills a batch up to 16 MiB, which the library holds twice. So batches are sized by the documents so far.
static Error *drain(mongoc_cursor_t *cursor, Visitor visitor) {
    int64_t count = 0, largest = 1;
    for (const bson_t *document = NULL; mongoc_cursor_next(cursor, &document);) {
        TRY(visitor.visit(visitor.context, document));
        largest = larger(largest, document->len);
        if (++count % CANCEL_CHECK_EVERY == 0 || document->len > BATCH_BYTES) TRY(cancel_check());
        if (count % FIRST_BATCH == 0 || largest == document->len)
            mongoc_cursor_set_batch_size(cursor,
                                         (uint32_t)larger(1, smaller(BATCH_BYTES / largest, count * FIRST_BATCH)));
    }
    bson_error_t problem = {0};
    return mongoc_cursor_error(cursor, &problem) ? failure_of(&problem) : NULL;
}

Error *mongo_each_document(const Mongo *server, const char *database, const char *collection, Visitor visitor) {
    TRY(cancel_check());
    CLEANUP(mongoc_collection_destroy_at)
    mongoc_collection_t *handle = mongoc_client_get_collection(server->client, database, collection);
    auto_bson bson_t *all = bson_new();
    auto_bson bson_t *options = BCON_NEW("batchSize", BCON_INT32(FIRST_BATCH));
    CLEANUP(mongoc_cursor_destroy_at)
    mongoc_cursor_t *cursor = mongoc_collection_find_with_opts(handle, all, options, NULL);
    return drain(cursor, visitor);
}

Error *mongo_each_collection(const Mongo *server, const char *database, Visitor visitor) {
    TRY(cancel_check());
    CLEANUP(mongoc_database_destroy_at)
    mongoc_database_t *handle = mongoc_client_get_database(server->client, database);
    // The library would ask the primary, whatever the URI says.
    bson_error_t problem = {0};
    mongoc_server_description_t *member =
        mongoc_client_select_server(server->client, false, mongoc_client_get_read_prefs(server->client), &problem);
    if (!member) return failure_of(&problem);
    auto_bson bson_t *options = BCON_NEW("serverId", BCON_INT32((int32_t)mongoc_server_description_id(member)));
    mongoc_server_description_destroy(member);
    CLEANUP(mongoc_cursor_destroy_at)
    mongoc_cursor_t *cursor = mongoc_database_find_collections_with_opts(handle, options);
    return drain(cursor, visitor);
}

bool mongo_is_internal(const char *database) {
    return text_equal(database, "admin") || text_equal(database, "config") || text_equal(database, "local");
}

Error *mongo_databases(const Mongo *server, Strings *names) {
    auto_json Json *reply = NULL;
    TRY(mongo_run(server, "admin", json_build("{'listDatabases':1,'nameOnly':true}"), &reply));
    JSON_EACH(database, json_get(reply, "databases")) {
        if (!mongo_is_internal(json_text(database, "name"))) strings_add(names, json_text(database, "name"));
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
