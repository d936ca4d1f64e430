// Runs a statement of a dump, and judges its failure: harmless, worth another way, a named difference, or the end.
#include "job-runner/source/postgres/restore/database.h"

#define UNDEFINED "42P01 42704 42883 3F000 42703"
#define DUPLICATE "42710 42723"
// Errors of the statement itself, and not of the server's state or the connection.
#define OF_THE_STATEMENT "0A 0L 22 23 2B 2F 38 39 3F 42 54 55000 58P01 P0 HV"

// From version 17, the server builds an index or fills a view with a search path of its own, and only a function's
// setting overrides that. The settings are taken away again.
static const char LEND_SEARCH_PATH[] =
    "SELECT coalesce(string_agg(format('ALTER ROUTINE %s SET search_path FROM CURRENT;', identity), ' '), ''), "
    "  coalesce(string_agg(format('ALTER ROUTINE %s RESET search_path;', identity), ' '), '') "
    "FROM pg_proc p JOIN pg_language l ON l.oid = prolang, pg_identify_object(p.tableoid, p.oid, 0) "
    "WHERE p.oid >= 16384 AND lanname IN ('sql', 'plpgsql') AND prokind = 'f' AND pg_has_role(proowner, 'USAGE') "
    "  AND NOT EXISTS (SELECT FROM unnest(proconfig) s WHERE s LIKE 'search_path=%')";

static bool lacks_objects(const Database *database) {
    return database->omitted_extensions.count || scope_is_partial(&database->scope);
}

static bool has_older_minor_version(const Database *database) {
    Label version = server_version(database->load.session);
    return version_rank(version.text, 2) <
           version_rank(text_or_empty(database->restore->task->artifact->origin.server_version), 2);
}

// Gives advice if the error is one that the scratch server's difference from the source explains.
static const char *trial_excuse(const Database *database, SqlState state, const char *message) {
    if (sql_state_is(state, "58P01") || text_contains(message, "preload"))
        return "set toolsImage to an image that has that module";
    if (sql_state_is(state, "42704 22023 42809") &&
        (text_contains(message, "collation \"") || text_contains(message, "locale")))
        return "set toolsImage to an image that has that locale";
    if (sql_state_is(state, "22023") && text_contains(message, "security label provider"))
        return "set toolsImage to an image that has that provider, or add --no-security-labels to extraArgs";
    if (sql_state_is(state, "08 HV") && PQstatus(database->load.session) == CONNECTION_OK)
        return "it needs another server, which the scratch server cannot reach";
    if (database->lacks_locale && sql_state_is(state, "23514 23505 42P17 22P02"))
        return "it may need the source's locale";
    if (database->omitted_extensions.count && sql_state_is(state, UNDEFINED)) return "it may need that extension";
    if (scope_is_partial(&database->scope) && sql_state_is(state, UNDEFINED))
        return "it needs something that the dump leaves out, so it restores only over a database that has that";
    if (sql_state_is(state, "42601 0A000") && has_older_minor_version(database))
        return "the scratch server is of an older minor version than the source; set toolsImage to a newer image";
    return NULL;
}

// Leaving out a table loses rows, and leaving out a policy or a revocation shows rows to those who may not see them.
static bool can_be_left_out(const Statement *statement) {
    return !pg_statement_is(statement, "CREATE TABLE|POLICY") && !pg_statement_is(statement, "CREATE UNLOGGED TABLE") &&
           !pg_statement_is(statement, "COPY|INSERT|REVOKE|SET") &&
           !pg_statement_find(statement, "ROW LEVEL SECURITY") &&
           (!pg_statement_is(statement, "SELECT") || pg_statement_is(statement, "SELECT pg_catalog . setval"));
}

Error *pg_statement_failure(const Database *database, const Statement *statement, SqlState state, Error *error) {
    if (!error || !*state.code)
        return error_is(error, REASON_QUERY_FAILED) ? error_recast(error, error->class, REASON_RESTORE_FAILED) : error;
    auto_free char *summary =
        statement ? pg_statement_summary(statement)
                  : text_format("the rows of %s", database->load.row_subject ? database->load.row_subject : "a table");
    error_context(error, "%s%s", database->prefix, summary);
    const char *excuse = database->restore->task->trial ? trial_excuse(database, state, error->message) : NULL;
    if (excuse) {
        auto_error Error *cause = error;
        return INCONCLUSIVE("%s: %s", cause->message, excuse);
    }
    if (error_is(error, REASON_DISK_FULL)) return error;
    error_recast(error, sql_state_is(state, OF_THE_STATEMENT) ? ERROR_PERMANENT : error->class, REASON_RESTORE_FAILED);
    if (statement && can_be_left_out(statement) && sql_state_is(state, OF_THE_STATEMENT))
        error_hint(error, "%s To restore the rest without it, add --accept-differences, or set spec.acceptDifferences.",
                   sql_state_is(state, "42501") ? "Restore with a login that may do this." : "Remove the cause.");
    return error;
}

static bool is_harmless(const Database *database, const Statement *statement, const char *subject, SqlState state) {
    if (sql_state_is(state, "42P06")) return pg_statement_is(statement, "CREATE SCHEMA");
    if (pg_statement_is(statement, "COMMENT ON EXTENSION")) return sql_state_is(state, "42501");
    if (pg_statement_is(statement, "COMMENT ON SCHEMA")) return sql_state_is(state, "42501") && database->kept.count;
    // What stays as it is needs none of its statements.
    if (clearing_find(database, subject)) return sql_state_is(state, DUPLICATE " 42501 42809");
    return !subject && database->kept.count && sql_state_is(state, DUPLICATE);
}

static Error *attempt_with_lent_path(const Database *database, const char *sql, SqlState *state) {
    auto_rows PGresult *statements = NULL;
    TRY(sql_run(database->load.session, LEND_SEARCH_PATH, NULL, &statements));
    auto_free char *all = text_format("%s %s\n; %s", PQgetvalue(statements, 0, 0), sql, PQgetvalue(statements, 0, 1));
    return sql_attempt(database->load.session, all, state);
}

// A function that counts on the search path, in an index, a constraint or a materialized view. Leaves the first error
// in place if no path helps.
static Error *retry_with_search_path(Database *database, const char *sql, Error **first) {
    SqlState state;
    TRY(pg_session_use_data_path(database, true));
    auto_error Error *error = sql_attempt(database->load.session, sql, &state);
    if (sql_state_is(state, UNDEFINED) && database->restore->version >= 17) {
        error_free(error);
        error = attempt_with_lent_path(database, sql, &state);
    }
    if (error && !sql_state_is(state, OF_THE_STATEMENT)) return TAKE(error);
    if (!error) error_free(TAKE(*first));
    return pg_session_use_data_path(database, false);
}

static void leave_out(const Database *database, const Statement *statement, const char *subject, const Error *error) {
    auto_free char *summary = pg_statement_summary(statement);
    // The comments and grants of what is missing are missing too, which needs no word of its own.
    if (pg_statement_is(statement, "CREATE|REFRESH") || pg_statement_find(statement, "ADD CONSTRAINT") ||
        !lacks_objects(database))
        database_note(database, "%s is left out: %s", summary, error->message);
    bool is_whole_object =
        pg_statement_is(statement, "CREATE VIEW") || pg_statement_is(statement, "CREATE MATERIALIZED");
    static const char *const ASPECTS[] = {ASPECT_EXISTENCE, ASPECT_DEFINITION, ASPECT_COMMENTS};
    if (subject && is_whole_object) database_exempt(database, (EntryName){.object = subject});
    for (size_t i = 0; subject && i < LENGTH(ASPECTS); i++)
        database_exempt(database, (EntryName){.aspect = ASPECTS[i], .object = subject});
}

Error *pg_statement_run(Database *database, const Statement *statement, const char *sql) {
    const RestoreTask *task = database->restore->task;
    SqlState state;
    auto_error Error *error = sql_attempt(database->load.session, sql, &state);
    if (!error) return NULL;
    auto_free char *subject = pg_statement_subject(statement);
    if (is_harmless(database, statement, subject, state)) return NULL;
    if (sql_state_is(state, UNDEFINED) && pg_statement_is(statement, "CREATE|ALTER|REFRESH"))
        TRY(retry_with_search_path(database, sql, &error));
    if (!error) return NULL;
    if (pg_statement_is(statement, "CREATE USER MAPPING") && sql_state_is(state, "42704") &&
        !ownership_is_required(task)) {
        database_note(database, "a user mapping is left out: %s", error->message);
        database_exempt(database, (EntryName){.aspect = ASPECT_USER_MAPPINGS});
        return NULL;
    }
    bool follows_from_plan = lacks_objects(database) && sql_state_is(state, UNDEFINED) &&
                             !pg_statement_is(statement, "CREATE FUNCTION|PROCEDURE|TYPE|DOMAIN|AGGREGATE");
    bool accepted = task->accept_differences && sql_state_is(state, OF_THE_STATEMENT);
    if (!can_be_left_out(statement) || !(follows_from_plan || accepted))
        return pg_statement_failure(database, statement, state, TAKE(error));
    leave_out(database, statement, subject, error);
    return NULL;
}
