#include "job-runner/source/mysql/client.h"

#include "common/base/log.h"
#include "job-runner/source/census.h"
#include "job-runner/stream/process.h"

#define SYSTEM_DATABASES "('mysql', 'sys', 'information_schema', 'performance_schema')"
#define TABLES_HERE " FROM information_schema.tables WHERE BINARY table_schema = DATABASE()"

static Error *prepare(Source *source, const char *level) {
    auto_mysql MySql server = {0};
    TRY(mysql_open(source, &server));
    auto_tool Tool tool = {0};
    auto_tool Tool daemon = {0};
    TRY(tool_find(server.family, mysql_is_mariadb(&server) ? "mariadb-dump mysqldump" : "mysqldump", server.version,
                  TOOL_EXACT, &tool));
    if (text_equal(level, "restore")) TRY(mysql_find_trial_tools(server.family, server.version, &daemon));
    json_set_string(source->about, "tool", basename(tool.path));
    json_set_string(source->about, "toolVersion", tool.version);
    text_replace(&source->tool, TAKE(tool.path));
    auto_strings Strings found = {0};
    TRY(mysql_query(&server, NULL,
                    "SELECT schema_name FROM information_schema.schemata WHERE schema_name NOT IN " SYSTEM_DATABASES
                    " ORDER BY 1",
                    &found));
    return source_add_databases(source, &found, "sql");
}

static Error *inspect(Source *source, Item *item) {
    auto_mysql MySql server = {0};
    TRY(mysql_open(source, &server));
    auto_strings Strings cells = {0};
    TRY(mysql_query(&server, item->name,
                    "SELECT @@character_set_database, @@collation_database, COALESCE(SUM(data_length), 0), COUNT(*), "
                    "COALESCE(SUM(engine IN ('MyISAM', 'Aria', 'MEMORY')), 0)" TABLES_HERE,
                    &cells));
    if (cells.count != 5)
        return error_new(ERROR_TRANSIENT, "QueryFailed", "the server's answer about \"%s\" is cut short", item->name);
    json_set_string(item->facts, "characterSet", cells.items[0]);
    json_set_string(item->facts, "collation", cells.items[1]);
    json_set_flag(item->facts, "empty", text_equal(cells.items[3], "0"));
    item->estimate = strtoll(cells.items[2], NULL, 10);
    if (!text_equal(cells.items[4], "0"))
        log_info("%s has tables with no transactions, which a write during the dump leaves inconsistent", item->name);
    return NULL;
}

typedef struct {
    int64_t rows, tables;
} Activity;

// The server's own counters of all that can change a row count, or the list of tables.
static Error *read_activity(const MySql *server, Activity *activity) {
    auto_strings Strings cells = {0};
    TRY(mysql_query(server, NULL,
                    "SHOW GLOBAL STATUS WHERE variable_name IN ('Handler_write', 'Handler_delete', 'Com_delete', "
                    "'Com_commit', 'Com_xa_commit', "
                    "'Com_truncate', 'Com_create_table', 'Com_drop_table', 'Com_rename_table', 'Com_alter_table')",
                    &cells));
    for (size_t i = 0; i + 1 < cells.count; i += 2)
        *(text_ends_with(cells.items[i], "_table") ? &activity->tables : &activity->rows) +=
            strtoll(cells.items[i + 1], NULL, 10);
    return NULL;
}

static Error *dump(Source *source, Item *item, bool take_census, Sink *out) {
    auto_mysql MySql server = {0};
    TRY(mysql_open(source, &server));
    auto_json Json *census = NULL;
    Activity before = {0}, after = {0};
    if (take_census) TRY(read_activity(&server, &before));
    if (take_census) TRY(mysql_census(&server, item->name, &census));
    auto_strings Strings argv = mysql_command(&server, source->tool);
    // No --databases, which would bake the name in, and no tablespaces, which need the PROCESS right.
    STRINGS_ADD(&argv, "--single-transaction", "--quick", "--routines", "--events", "--triggers", "--hex-blob",
                "--no-tablespaces");
    if (!mysql_is_mariadb(&server)) strings_add(&argv, "--set-gtid-purged=OFF");
    JSON_EACH(argument, json_get(source->config, "extraArgs")) {
        strings_add(&argv, argument->valuestring);
    }
    STRINGS_ADD(&argv, "--comments", "--", item->name);
    TRY(mysql_explain(process_run(
        &(ProcessOptions){.argv = &argv, .environment = &server.environment, .failure_reason = "DumpFailed"}, out)));
    if (!take_census) return NULL;
    TRY(read_activity(&server, &after));
    census_discount(census, before.rows != after.rows,
                    before.tables != after.tables || json_get(source->config, "extraArgs"));
    census_adopt(item, TAKE(census));
    return NULL;
}

// No program reads a dump without running it, so this is the most that can be told.
Error *mysql_open_check(Source *source, const Json *artifact, Sink **sink) {
    (void)source, (void)artifact;
    *sink = TEXT_TRAILER_SINK("\n-- Dump completed");
    return NULL;
}

const SourceDriver MYSQL_SOURCE = {.field = "mysql",
                                   .prepare = prepare,
                                   .inspect = inspect,
                                   .dump = dump,
                                   .open_check = mysql_open_check,
                                   .open_rehearsal = mysql_open_rehearsal,
                                   .check_target = mysql_check_target,
                                   .open_restore = mysql_open_restore};
