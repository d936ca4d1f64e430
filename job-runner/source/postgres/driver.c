#include "job-runner/report/progress.h"
#include "job-runner/source/postgres/archive.h"
#include "job-runner/source/postgres/dump.h"

static const char *version_in(const char *text) {
    return version_after(text, "(PostgreSQL) ");
}

// Where Debian, Red Hat and Alpine keep versions side by side.
static const char *const DIRECTORIES[] = {"/usr/lib/postgresql/*/bin", "/usr/pgsql-*/bin", "/usr/libexec/postgresql*",
                                          NULL};
const ToolFamily POSTGRES_FAMILY = {
    .family = "postgres", .title = "PostgreSQL", .parts = 1, .directories = DIRECTORIES, .version_in = version_in};

static bool is_server_wide(const char *format) {
    return text_equal(format, FORMAT_GLOBALS) || text_equal(format, FORMAT_CLUSTER);
}

bool postgres_is_server_wide(const Json *artifact) {
    return is_server_wide(json_text(artifact, "format"));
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
        TRY(dump_discover_databases(source, connection, false, &found));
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

static Error *inspect(Source *source, Item *item) {
    if (is_server_wide(item->format)) return NULL;
    if (archive_hides_properties(item->name, item->format))
        progress_warn("database \"%s\" has a line break in its name, so its own settings, grants and comment come back "
                      "only from a backup with format: plain",
                      item->name);
    Json *facts = NULL;
    TRY(dump_inspect_database(source, item->name, &facts));
    item->estimate = json_integer(facts, "estimate");
    json_set(facts, "estimate", NULL);
    cJSON_Delete(item->facts);
    item->facts = facts;
    return NULL;
}

static Error *dump(Source *source, Item *item, bool take_fingerprint, Sink *out) {
    if (is_server_wide(item->format)) return dump_server(source, item, take_fingerprint, out);
    if (take_fingerprint) item->fingerprint = fingerprint_new();
    DatabaseDump order = {.database = item->name,
                          .format = item->format,
                          .embeds_properties = text_equal(item->format, FORMAT_PLAIN),
                          .fingerprint = item->fingerprint,
                          .prefix = ""};
    return dump_database(source, &order, out);
}

static Error *open_check(Source *source, const Json *artifact, Sink **sink) {
    (void)source;
    auto_sink Sink *chain = NULL;
    TRY(archive_open_as_script(artifact, "VerificationFailed", &chain));
    *sink = TAKE(chain);
    return NULL;
}

const SourceDriver POSTGRES_SOURCE = {.field = "postgres",
                                      .prepare = prepare,
                                      .inspect = inspect,
                                      .dump = dump,
                                      .open_check = open_check,
                                      .restore = &POSTGRES_RESTORE};
