#include "job-runner/source/postgres/postgres.h"

#include "job-runner/report/progress.h"
#include "job-runner/source/postgres/census.h"
#include "job-runner/source/postgres/tools.h"
#include "job-runner/stream/process.h"

// What a restore needs in order to make a like database, and to tell an empty one.
static const char FACTS[] =
    "SELECT json_build_object('encoding', pg_encoding_to_char(encoding), 'collate', datcollate, 'ctype', datctype, "
    "  'icuLocale', CASE WHEN to_jsonb(d) ->> 'datlocprovider' = 'i' "
    "    THEN coalesce(to_jsonb(d) ->> 'daticulocale', to_jsonb(d) ->> 'datlocale') END, "
    "  'owner', pg_get_userbyid(datdba), "
    "  'roles', ARRAY(SELECT rolname FROM pg_roles WHERE rolname !~ '^pg_' AND oid IN ("
    "    SELECT refobjid FROM pg_shdepend WHERE dbid = d.oid AND refclassid = 'pg_authid'::regclass "
    "    UNION SELECT x.relowner FROM" USER_RELATIONS "UNION SELECT x.proowner FROM" USER_ROUTINES
    "    UNION SELECT x.nspowner FROM" USER_SCHEMAS ") ORDER BY 1), "
    "  'extensions', ARRAY(SELECT extname FROM pg_extension WHERE extname <> 'plpgsql' ORDER BY 1), "
    "  'empty', s.bytes = 0, 'estimate', s.bytes) "
    "FROM pg_database d, (SELECT coalesce(sum(pg_table_size(x.oid)) FILTER (WHERE pg_relation_size(x.oid) > 0), 0) "
    "  AS bytes FROM" USER_RELATIONS "WHERE x.relkind = 'r') s "
    "WHERE datname = current_database()";

static Error *prepare(Source *source) {
    auto_server Server server = {0};
    TRY(server_from_config(source, &server));
    TRY(server_await(&server));
    auto_strings Strings databases = json_strings(json_get(source->config, "databases"));
    auto_connection PGconn *connection = NULL;
    TRY(server_connect_anywhere(&server, &databases, &connection));
    auto_tool Tool tool = {0};
    int major = server_major(connection);
    TRY(tool_find("pg_dump", major, true, &tool));
    if (tool.major != major)
        progress_warn("pg_dump %s is newer than the server; its dumps may not load into PostgreSQL %d", tool.version,
                      major);
    auto_free char *version = text_format("%d.%d", major, PQserverVersion(connection) % 10000);
    json_set_string(source->about, "serverVersion", version);
    json_set_string(source->about, "tool", "pg_dump");
    json_set_string(source->about, "toolVersion", tool.version);
    text_replace(&source->tool, TAKE(tool.path));
    VECTOR_EACH(database, &databases) {
        source_add_item(source, *database, "pgdump");
    }
    return NULL;
}

static Error *open_session(const Source *source, const Item *item, Server *server, PGconn **connection) {
    TRY(server_from_config(source, server));
    TRY(server_connect(server, item->name, connection));
    auto_free char *limit = text_format("%llds", (long long)json_duration(source->config, "lockTimeout"));
    return sql_run(*connection, "SELECT set_config('lock_timeout', $1, false)", limit, NULL);
}

static Error *inspect(Source *source, Item *item) {
    auto_server Server server = {0};
    auto_connection PGconn *connection = NULL;
    TRY(open_session(source, item, &server, &connection));
    auto_free char *text = NULL;
    TRY(sql_value(connection, FACTS, NULL, &text));
    auto_json Json *facts = json_parse(text);
    item->estimate = json_integer(facts, "estimate");
    JSON_EACH(fact, facts) {
        if (!cJSON_IsNull(fact) && !text_equal(fact->string, "estimate"))
            json_set(item->facts, fact->string, json_copy(fact));
    }
    return NULL;
}

// Counting comes first because it takes the tables' locks: a TRUNCATE, which no snapshot hides, then cannot come
// between the count and the dump.
static Error *count_in_snapshot(PGconn *connection, Item *item, char **snapshot) {
    TRY(sql_value(connection, "BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY; SELECT pg_export_snapshot()", NULL,
                  snapshot));
    cJSON_Delete(TAKE(item->census));
    TRY(error_context(census_take(connection, &item->census), "counting rows"));
    json_set_integer(item->facts, "tables", (int64_t)json_count(item->census));
    json_set_integer(item->facts, "rows", census_rows(item->census));
    return NULL;
}

static Error *dump(Source *source, Item *item, bool take_census, Sink *out) {
    auto_server Server server = {0};
    auto_connection PGconn *snapshot_holder = NULL;
    auto_strings Strings argv = {0};
    auto_strings Strings environment = {0};
    STRINGS_ADD(&argv, source->tool, "-Fc", "-Z0");
    strings_take(&argv,
                 text_format("--lock-wait-timeout=%llds", (long long)json_duration(source->config, "lockTimeout")));
    if (take_census) {
        auto_free char *snapshot = NULL;
        TRY(open_session(source, item, &server, &snapshot_holder));
        TRY(count_in_snapshot(snapshot_holder, item, &snapshot));
        STRINGS_ADD(&argv, "--snapshot", snapshot);
    } else {
        TRY(server_from_config(source, &server));
    }
    server_add_tool_login(&server, item->name, &argv, &environment);
    Error *error =
        process_run(&(ProcessOptions){.argv = &argv, .environment = &environment, .failure_reason = "DumpFailed"}, out);
    if (error_is(error, "DumpFailed") &&
        (text_contains(error->message, "permission denied") || text_contains(error->message, "row-level security")))
        return error_hint(error_recast(error, ERROR_PERMANENT, "PermissionDenied"),
                          "Grant the user pg_read_all_data, and BYPASSRLS if tables have row security.");
    return error;
}

static Error *open_check(Source *source, const Json *artifact, Sink **sink) {
    (void)source;
    auto_tool Tool tool = {0};
    TRY(tool_find("pg_restore", tool_major_for(artifact), true, &tool));
    auto_strings Strings argv = {0};
    // Not --list, which reads only the table of contents and so passes a dump that is cut.
    STRINGS_ADD(&argv, tool.path, "--file=/dev/null");
    return process_sink(&(ProcessOptions){.argv = &argv, .failure_reason = "VerificationFailed"}, sink);
}

const SourceDriver POSTGRES_SOURCE = {.field = "postgres",
                                      .prepare = prepare,
                                      .inspect = inspect,
                                      .dump = dump,
                                      .open_check = open_check,
                                      .open_rehearsal = postgres_open_rehearsal,
                                      .check_target = postgres_check_target,
                                      .open_restore = postgres_open_restore};
