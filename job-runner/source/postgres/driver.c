#include "job-runner/report/progress.h"
#include "job-runner/source/postgres/archive.h"
#include "job-runner/source/postgres/dump.h"
#include "job-runner/source/postgres/physical/physical.h"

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

bool postgres_is_server_wide(const ManifestEntry *artifact) {
    return is_server_wide(artifact->format);
}

static Error *add_items(Source *source, const Server *server, PGconn *connection) {
    const PostgresSource *spec = &source->spec.postgres;
    if (spec->format == POSTGRES_FORMAT_CLUSTER) {
        source_add_item(source, "cluster", FORMAT_CLUSTER);
        return NULL;
    }
    // First, so that a restore has the roles before it needs them.
    if (spec->globals) source_add_item(source, "globals", FORMAT_GLOBALS)->facts.auxiliary = true;
    auto_strings Strings found = {0};
    if (server->database && !spec->all_databases)
        strings_add(&found, server->database);
    else if (!spec->choice.databases.count)
        TRY(dump_discover_databases(source, connection, false, &found));
    return source_add_databases(source, &found,
                                spec->format == POSTGRES_FORMAT_PLAIN       ? FORMAT_PLAIN
                                : spec->format == POSTGRES_FORMAT_DIRECTORY ? FORMAT_DIRECTORY
                                                                            : FORMAT_CUSTOM);
}

static Error *prepare(Source *source, VerifyLevel level) {
    if (source->spec.postgres.format == POSTGRES_FORMAT_PHYSICAL) return base_backup_prepare(source, level);
    auto_server Server server = {0};
    auto_connection PGconn *connection = NULL;
    TRY(server_reach(source, &server, &connection));
    Label version = server_version(connection);
    auto_tool Tool tool = {0};
    auto_tool Tool daemon = {0};
    // An older tool refuses the server, and a newer one writes what the server may not load again.
    TRY(tool_find(&POSTGRES_FAMILY, "pg_dump", version.text, TOOL_EXACT, &tool));
    if (level == VERIFY_LEVEL_RESTORE) TRY(tool_find(&POSTGRES_FAMILY, "postgres", version.text, TOOL_EXACT, &daemon));
    text_set(&source->origin.server_version, version.text);
    text_set(&source->origin.tool, "pg_dump");
    text_set(&source->origin.tool_version, tool.version);
    text_replace(&source->tool, TAKE(tool.path));
    return add_items(source, &server, connection);
}

static Error *inspect(Source *source, Item *item) {
    if (is_server_wide(item->format) || text_equal(item->format, FORMAT_BASE_BACKUP)) return NULL;
    if (archive_hides_properties(item->name, item->format))
        progress_warn("database \"%s\" has a line break in its name, so its own settings, grants and comment come back "
                      "only from a backup with format: plain",
                      item->name);
    artifact_facts_free(&item->facts);
    return dump_inspect_database(source, item->name, &item->facts, &item->estimate);
}

static Error *dump(Source *source, Item *item, bool take_fingerprint, Sink *out) {
    if (text_equal(item->format, FORMAT_BASE_BACKUP)) return base_backup_take(source, item, out);
    if (is_server_wide(item->format)) return dump_server(source, item, take_fingerprint, out);
    if (take_fingerprint) item->fingerprint = fingerprint_new();
    DatabaseDump order = {.database = item->name,
                          .format = item->format,
                          .embeds_properties = text_equal(item->format, FORMAT_PLAIN),
                          .fingerprint = item->fingerprint,
                          .prefix = ""};
    return dump_database(source, &order, out);
}

static Error *open_check(Source *source, const ManifestEntry *artifact, Sink **sink) {
    (void)source;
    if (artifact_is_base_backup(artifact)) return base_backup_open_check(artifact, sink);
    auto_sink Sink *chain = NULL;
    TRY(archive_open_as_script(artifact, REASON_VERIFICATION_FAILED, &chain));
    *sink = TAKE(chain);
    return NULL;
}

const SourceDriver POSTGRES_SOURCE = {.engine = ENGINE_POSTGRES,
                                      .prepare = prepare,
                                      .inspect = inspect,
                                      .dump = dump,
                                      .open_check = open_check,
                                      .restore = &POSTGRES_RESTORE,
                                      .restore_of = physical_restore_of};
