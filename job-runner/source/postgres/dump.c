#include "job-runner/source/postgres/postgres.h"

#include "job-runner/source/census.h"
#include "job-runner/source/files/archive.h"
#include "job-runner/source/postgres/load.h"
#include "job-runner/stream/process.h"
#include "job-runner/stream/scratch.h"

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
    "  'tablespaces', ARRAY(SELECT spcname FROM pg_tablespace WHERE spcname !~ '^pg_' "
    "    AND oid IN (SELECT reltablespace FROM pg_class) ORDER BY 1), "
    "  'largeObjects', EXISTS (SELECT FROM pg_largeobject_metadata), "
    "  'empty', s.bytes = 0, 'estimate', s.bytes) "
    "FROM pg_database d, (SELECT coalesce(sum(pg_table_size(x.oid)) FILTER (WHERE pg_relation_size(x.oid) > 0), 0) "
    "  AS bytes FROM" USER_RELATIONS "WHERE x.relkind = 'r') s "
    "WHERE datname = current_database()";

static const char *version_in(const char *text) {
    return version_after(text, "(PostgreSQL) ");
}

// Where Debian, Red Hat and Alpine keep versions side by side.
static const char *const DIRECTORIES[] = {"/usr/lib/postgresql/*/bin", "/usr/pgsql-*/bin", "/usr/libexec/postgresql*",
                                          NULL};
const ToolFamily POSTGRES_FAMILY = {"postgres", "PostgreSQL", 1, DIRECTORIES, version_in};

static bool is_server_wide(const char *format) {
    return text_equal(format, FORMAT_GLOBALS) || text_equal(format, FORMAT_CLUSTER);
}

bool postgres_is_server_wide(const Json *artifact) {
    return is_server_wide(json_text(artifact, "format"));
}

static Error *discover_databases(PGconn *connection, Strings *names) {
    return sql_column(connection,
                      "SELECT datname FROM pg_database WHERE datallowconn AND NOT datistemplate AND datconnlimit <> -2 "
                      "AND datname !~ '^holdfast_(restore|replaced)_[0-9a-f]{16}$' ORDER BY 1",
                      NULL, names);
}

static Error *add_items(Source *source, const Server *server, PGconn *connection) {
    const Json *config = source->config;
    if (json_is(config, "format", "cluster")) {
        source_add_item(source, "cluster", FORMAT_CLUSTER);
        return NULL;
    }
    // First, so that a restore has the roles before it needs them.
    if (json_flag(config, "globals"))
        json_set_flag(source_add_item(source, "globals", FORMAT_GLOBALS)->facts, "auxiliary", true);
    auto_strings Strings found = {0};
    if (server->database && !json_flag(config, "allDatabases"))
        strings_add(&found, server->database);
    else if (!json_get(config, "databases"))
        TRY(discover_databases(connection, &found));
    return source_add_databases(source, &found,
                                json_is(config, "format", "plain")       ? FORMAT_PLAIN
                                : json_is(config, "format", "directory") ? FORMAT_DIRECTORY
                                                                         : FORMAT_CUSTOM);
}

static Error *prepare(Source *source, const char *level) {
    auto_server Server server = {0};
    auto_connection PGconn *connection = NULL;
    TRY(server_reach(source, &server, &connection));
    Label version = server_version(connection);
    auto_tool Tool tool = {0};
    auto_tool Tool daemon = {0};
    // An older tool refuses the server, and a newer one writes what the server may not load again.
    TRY(tool_find(&POSTGRES_FAMILY, "pg_dump", version.text, TOOL_EXACT, &tool));
    if (text_equal(level, "restore")) TRY(tool_find(&POSTGRES_FAMILY, "postgres", version.text, TOOL_EXACT, &daemon));
    json_set_string(source->about, "serverVersion", version.text);
    json_set_string(source->about, "tool", "pg_dump");
    json_set_string(source->about, "toolVersion", tool.version);
    text_replace(&source->tool, TAKE(tool.path));
    return add_items(source, &server, connection);
}

static Error *open_session(Source *source, const Item *item, Server *server, PGconn **connection) {
    TRY(server_from_config(source, server));
    TRY(server_connect(server, item->name, connection));
    auto_free char *limit = text_format("%llds", (long long)json_duration(source->config, "lockTimeout"));
    return sql_run(*connection, "SELECT set_config('lock_timeout', $1, false)", limit, NULL);
}

static Error *inspect(Source *source, Item *item) {
    if (is_server_wide(item->format)) return NULL;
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
static Error *count_in_snapshot(const Source *source, PGconn *connection, Item *item, Strings *argv) {
    auto_free char *snapshot = NULL;
    TRY(sql_value(connection, "BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY; SELECT pg_export_snapshot()", NULL,
                  &snapshot));
    Json *census = NULL;
    TRY(error_context(postgres_census(connection, source->config, &census), "counting rows"));
    census_adopt(item, census);
    STRINGS_ADD(argv, "--snapshot", snapshot);
    return NULL;
}

static void add_each(Strings *argv, const char *option, const Json *values) {
    JSON_EACH(value, values) {
        strings_take(argv, text_format("%s%s", option, value->valuestring));
    }
}

static Error *run_tool(const Source *source, const Server *server, const char *database, Strings *argv, Sink *out) {
    auto_strings Strings environment = {0};
    strings_take(argv,
                 text_format("--lock-wait-timeout=%llds", (long long)json_duration(source->config, "lockTimeout")));
    server_add_tool_login(server, database, argv, &environment);
    Error *error =
        process_run(&(ProcessOptions){.argv = argv, .environment = &environment, .failure_reason = "DumpFailed"}, out);
    if (error_is(error, "DumpFailed") &&
        (text_contains(error->message, "permission denied") || text_contains(error->message, "row-level security")))
        return error_hint(error_recast(error, ERROR_PERMANENT, "PermissionDenied"),
                          "Grant the user pg_read_all_data, and BYPASSRLS if tables have row security.");
    return error;
}

static Error *dump_server(Source *source, Item *item, Sink *out) {
    auto_server Server server = {0};
    auto_connection PGconn *connection = NULL;
    TRY(server_reach(source, &server, &connection));
    auto_tool Tool tool = {0};
    TRY(tool_find(&POSTGRES_FAMILY, "pg_dumpall", server_version(connection).text, TOOL_EXACT, &tool));
    auto_strings Strings argv = {0};
    STRINGS_ADD(&argv, tool.path, "--database", PQdb(connection));
    auto_free char *sees_passwords = NULL;
    TRY(sql_value(connection, "SELECT has_table_privilege('pg_authid', 'SELECT')", NULL, &sees_passwords));
    if (!text_equal(sees_passwords, "t")) strings_add(&argv, "--no-role-passwords");
    if (text_equal(item->format, FORMAT_GLOBALS)) {
        strings_add(&argv, "--globals-only");
        return run_tool(source, &server, PQdb(connection), &argv, out);
    }
    auto_strings Strings found = {0};
    TRY(discover_databases(connection, &found));
    Json *included = json_set(item->facts, "databases", json_array());
    VECTOR_EACH(name, &found) {
        if (!json_find(json_get(source->config, "excludeDatabases"), "", *name)) json_append_string(included, *name);
    }
    JSON_EACH(name, json_get(source->config, "excludeDatabases")) {
        // In quotes, or it would be read as a pattern.
        char *quoted = PQescapeIdentifier(connection, name->valuestring, strlen(name->valuestring));
        if (quoted) strings_take(&argv, text_format("--exclude-database=%s", quoted));
        PQfreemem(quoted);
    }
    add_each(&argv, "", json_get(source->config, "extraArgs"));
    return run_tool(source, &server, PQdb(connection), &argv, out);
}

// Parallel jobs can only write to a directory, which then streams as a tar.
static Error *dump_directory(const Source *source, const Server *server, const Item *item, Strings *argv, Sink *out) {
    auto_scratch Scratch scratch = {0};
    TRY(scratch_open(&scratch, false));
    STRINGS_ADD(argv, "--no-sync", "--file", scratch.path);
    strings_take(argv, text_format("--jobs=%lld", (long long)json_integer(source->config, "jobs")));
    TRY(run_tool(source, server, item->name, argv, NULL));
    return tar_write(scratch.path, NULL, out, NULL);
}

static Error *dump(Source *source, Item *item, bool take_census, Sink *out) {
    if (is_server_wide(item->format)) return dump_server(source, item, out);
    auto_server Server server = {0};
    auto_connection PGconn *snapshot_holder = NULL;
    auto_strings Strings argv = {0};
    strings_add(&argv, source->tool);
    add_each(&argv, "--exclude-table=", json_get(source->config, "excludeTables"));
    add_each(&argv, "--exclude-table-data=", json_get(source->config, "excludeTableData"));
    add_each(&argv, "", json_get(source->config, "extraArgs"));
    bool directory = text_equal(item->format, FORMAT_DIRECTORY);
    STRINGS_ADD(&argv, directory ? "-Fd" : text_equal(item->format, FORMAT_PLAIN) ? "-Fp" : "-Fc", "-Z0");
    TRY(take_census ? open_session(source, item, &server, &snapshot_holder) : server_from_config(source, &server));
    if (take_census) TRY(count_in_snapshot(source, snapshot_holder, item, &argv));
    return directory ? dump_directory(source, &server, item, &argv, out)
                     : run_tool(source, &server, item->name, &argv, out);
}

static Error *open_check(Source *source, const Json *artifact, Sink **sink) {
    (void)source;
    auto_sink Sink *chain = NULL;
    TRY(load_open(&(LoadOptions){.artifact = artifact,
                                 .version = json_text(artifact, "toolVersion"),
                                 .failure_reason = "VerificationFailed"},
                  &chain));
    *sink = TAKE(chain);
    return NULL;
}

// Plain SQL commits in the middle, around its large objects.
static bool restores_atomically(const Json *artifact) {
    return !postgres_is_server_wide(artifact) &&
           !(json_is(artifact, "format", FORMAT_PLAIN) && json_flag(artifact, "facts.largeObjects"));
}

const SourceDriver POSTGRES_SOURCE = {.field = "postgres",
                                      .prepare = prepare,
                                      .inspect = inspect,
                                      .dump = dump,
                                      .open_check = open_check,
                                      .open_rehearsal = postgres_open_rehearsal,
                                      .check_target = postgres_check_target,
                                      .open_restore = postgres_open_restore,
                                      .restores_atomically = restores_atomically};
