// Leads each statement of a dump to the database that it is for, or to the server's roles and tablespaces.
#include "job-runner/source/postgres/restore/database.h"

#include "job-runner/source/postgres/script.h"

static bool is_server_wide(const ServerRestore *restore) {
    return postgres_is_server_wide(restore->task->artifact);
}

static bool needs_conversion(const ServerRestore *restore, const char *text) {
    if (!restore->encoding || text_equal(restore->encoding, "UTF8") || text_equal(restore->encoding, "SQL_ASCII"))
        return false;
    while (*text && (uint8_t)*text < 0x80) text++;
    return *text;
}

// Our own names and queries are UTF-8, so the dump's statements become that too. Its rows stay as they are.
static Error *convert(ServerRestore *restore, const Statement *statement, Statement *converted) {
    size_t length = strlen(statement->text);
    auto_free char *hex = allocate(2 * length + 1);
    hex_encode((const uint8_t *)statement->text, length, hex);
    auto_free char *sql =
        SQL_FORMAT("SELECT pg_catalog.convert_from(pg_catalog.decode($1, 'hex'), %L)", restore->encoding);
    char *text = NULL;
    if (!restore->current) TRY(restore_open_admin(restore));
    TRY(sql_value(restore->current ? restore->current->load.session : restore->admin, sql, hex, &text));
    *converted = pg_statement_parse(text ? text : text_copy(""), statement->backslash_escapes);
    return NULL;
}

// Bytes of no known encoding can only be passed as they are.
static Error *take_encoding(ServerRestore *restore, const Statement *statement) {
    text_replace(&restore->encoding, pg_statement_value(statement, 3));
    if (!restore->current) return NULL;
    bool is_raw = text_equal(restore->encoding, "SQL_ASCII");
    return pg_session_set(restore->current, is_raw ? "SET client_encoding = SQL_ASCII" : "SET client_encoding = UTF8",
                          &(SqlState){""});
}

static Error *take_statement(void *context, const Statement *given) {
    ServerRestore *restore = context;
    auto_statement Statement converted = {0};
    if (needs_conversion(restore, given->text)) TRY(convert(restore, given, &converted));
    const Statement *statement = converted.text ? &converted : given;
    if (pg_statement_is(statement, "SET client_encoding")) return take_encoding(restore, statement);
    // With --clean, pg_dumpall makes the template databases ready to be dropped.
    if (pg_statement_is(statement, "UPDATE pg_catalog . pg_database")) return NULL;
    if (is_server_wide(restore) && pg_statement_is(statement, "CREATE|DROP DATABASE")) return NULL;
    if (restore->current) return rules_apply(restore->current, statement);
    if (is_about_globals(statement) && !pg_statement_is(statement, "DROP"))
        strings_add(&restore->globals, statement->text);
    return NULL;
}

static Error *take_rows(void *context, const char *data, size_t length) {
    ServerRestore *restore = context;
    return restore->current ? pg_rows_write(restore->current, data, length) : NULL;
}

static Error *take_end_of_rows(void *context) {
    ServerRestore *restore = context;
    return restore->current ? pg_rows_end(restore->current) : NULL;
}

// Now that the roles are there, each database is planned for what the login can do with them.
static Error *enter(ServerRestore *restore, Database *database) {
    const RestorePlan *plan = &restore->task->plan;
    restore->current = database;
    TRY(database_plan(database));
    if (plan->problems.count) return error_copy(plan->problems.items[0]);
    database->load.has_properties = database->facts.postgres.has_properties;
    return pg_session_open(database);
}

// The dump of one database stays in its target, whichever name it connects to.
static Error *take_connect(void *context, const char *name) {
    ServerRestore *restore = context;
    if (!is_server_wide(restore) || (restore->current && text_equal(restore->current->name, name))) return NULL;
    TRY(restore->current ? pg_session_finish(restore->current) : globals_apply(restore));
    VECTOR_EACH(database, &restore->databases) {
        if (text_equal(database->name, name) && !database->working_name) return enter(restore, database);
    }
    return error_new_as(ERROR_CORRUPT, REASON_RESTORE_FAILED, "the dump goes to database \"%s\" a second time", name);
}

static Error *take_end(void *context) {
    ServerRestore *restore = context;
    return restore->current ? pg_session_finish(restore->current) : NULL;
}

Sink *server_load_sink(ServerRestore *restore) {
    static const ScriptHandler HANDLER = {.statement = take_statement,
                                          .rows = take_rows,
                                          .end_of_rows = take_end_of_rows,
                                          .connect = take_connect,
                                          .end = take_end};
    return script_sink(&HANDLER, restore);
}
