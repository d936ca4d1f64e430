// The settings, grants and comment of the database itself. A dump's statements about them name the original, and are
// always given the name of the database that is loaded.
#include "job-runner/source/postgres/restore/database.h"

#include "common/base/buffer.h"

extern const char SQL_PROPERTIES[];

size_t property_name_position(const Statement *statement) {
    if (pg_statement_is(statement, "CREATE|DROP DATABASE") ||
        pg_statement_is(statement, "ALTER DATABASE * SET|OWNER|CONNECTION|IS_TEMPLATE"))
        return pg_statement_is(statement, "ALTER DATABASE * SET TABLESPACE") ? 0 : 2;
    if (pg_statement_is(statement, "ALTER ROLE * IN DATABASE")) return 5;
    return pg_statement_is(statement, "COMMENT|GRANT|REVOKE|SECURITY") ? pg_statement_find(statement, "ON DATABASE")
                                                                       : 0;
}

// A check may read a setting of the application's own, and money is written in a locale.
static Error *adopt_for_the_load(Database *database, const Statement *statement) {
    auto_free char *name = pg_statement_value(statement, 4);
    if (!pg_statement_is(statement, "ALTER DATABASE * SET") || !strchr(name, '.')) return NULL;
    auto_free char *sql = pg_statement_slice(statement, 3, statement->tokens.count);
    SqlState state;
    auto_error Error *error = pg_session_set(database, sql, &state);
    return *state.code ? NULL : TAKE(error);
}

Error *properties_take(Database *database, const Statement *statement) {
    database->load.has_properties |= pg_statement_is(statement, "CREATE");
    if (pg_statement_is(statement, "CREATE|DROP") || pg_statement_is(statement, "ALTER DATABASE * OWNER")) return NULL;
    auto_free char *name = sql_identifier(database->working_name);
    size_t position = property_name_position(statement);
    strings_take(&database->load.properties, pg_statement_replace(statement, position, position + 1, name));
    return adopt_for_the_load(database, statement);
}

static const char *aspect_of(const Statement *statement) {
    return pg_statement_is(statement, "GRANT|REVOKE") ? ASPECT_GRANTS
           : pg_statement_is(statement, "COMMENT")    ? ASPECT_COMMENTS
                                                      : ASPECT_SETTINGS;
}

// The same for two statements that differ only in their quoting and in the database's name.
static char *meaning_of(const char *text) {
    auto_statement Statement statement = pg_statement_parse(text_copy(text), false);
    Buffer meaning = {0};
    for (size_t i = 0, name = property_name_position(&statement); i < statement.tokens.count; i++) {
        auto_free char *value = pg_statement_value(&statement, i);
        buffer_format(&meaning, "%s\n", i == name ? "" : value);
    }
    return buffer_take(&meaning);
}

static bool comes_from_dump(const Database *database, const char *aspect) {
    if (!database->load.has_properties || database->scope.data_only) return false;
    if (text_equal(aspect, ASPECT_COMMENTS)) return !database->scope.no_comments;
    if (!text_equal(aspect, ASPECT_GRANTS)) return true;
    return !database->scope.no_grants && !ownership_is_skipped(database->restore->task) &&
           !(database_keeps_own_properties(database) && database->target.has_own_grants) &&
           (!database->target.exists || database->target.owned);
}

static void exempt(const Database *database, const char *aspect) {
    database_exempt(database, (EntryName){.aspect = aspect, .object = THE_DATABASE});
}

static Error *run_property(Database *database, const char *sql) {
    auto_statement Statement statement = pg_statement_parse(text_copy(sql), false);
    if (pg_statement_is(&statement, "GRANT")) return access_grant(database, &statement);
    SqlState state;
    auto_error Error *error = sql_attempt(database->load.session, sql, &state);
    if (!error || !sql_state_is(state, "22 42 0A 0L 55 58P01")) return TAKE(error);
    exempt(database, aspect_of(&statement));
    // An older backup does not name the roles that have only a setting, so its scratch server lacks them.
    if (database->restore->task->trial && !database->restore->task->expected) return NULL;
    database_note(database, "one of its %s is not as in the backup: %s", aspect_of(&statement), error->message);
    return NULL;
}

// Carries over to a staging database what the dump does not give, or takes from the target what the dump lacks.
static Error *settle_present(Database *database, const char *text, const char *undoing, const Strings *wanted) {
    auto_statement Statement statement = pg_statement_parse(text_copy(text), false);
    const char *aspect = aspect_of(&statement);
    auto_free char *meaning = meaning_of(text);
    bool is_grant = text_equal(aspect, ASPECT_GRANTS), staged = database->method == RESTORE_METHOD_STAGING;
    if (!is_grant && comes_from_dump(database, aspect) && strings_contain(wanted, meaning)) return NULL;
    bool stays = !comes_from_dump(database, aspect) || (!is_grant && database_keeps_own_properties(database));
    if (!stays) return staged || !*undoing ? NULL : run_property(database, undoing);
    exempt(database, aspect);
    auto_free char *name = sql_identifier(database->working_name);
    size_t position = property_name_position(&statement);
    auto_free char *carried = pg_statement_replace(&statement, position, position + 1, name);
    return staged ? run_property(database, carried) : NULL;
}

static Error *restore_owner(Database *database) {
    if (database->made || !database->owner || text_equal(database->target.owner, database->owner)) return NULL;
    auto_free char *sql = SQL_FORMAT("ALTER DATABASE %I OWNER TO %I", database->name, database->owner);
    SqlState state;
    auto_error Error *error = sql_attempt(database->load.session, sql, &state);
    if (!sql_state_is(state, "42501")) return TAKE(error);
    exempt(database, ASPECT_OWNER);
    exempt(database, ASPECT_GRANTS);
    database_note(database, "it keeps its present owner: %s", error->message);
    return NULL;
}

Error *properties_apply(Database *database) {
    static const char *const ASPECTS[] = {ASPECT_SETTINGS, ASPECT_GRANTS, ASPECT_COMMENTS};
    auto_strings Strings wanted = {0};
    auto_strings Strings present = {0};
    auto_rows PGresult *rows = NULL;
    VECTOR_EACH(text, &database->load.properties) {
        strings_take(&wanted, meaning_of(*text));
    }
    if (database->target.exists) TRY(sql_run(database->load.session, SQL_PROPERTIES, database->name, &rows));
    for (int i = 0; i < PQntuples(rows); i++) {
        TRY(settle_present(database, PQgetvalue(rows, i, 0), PQgetvalue(rows, i, 1), &wanted));
        if (database->method != RESTORE_METHOD_STAGING) strings_take(&present, meaning_of(PQgetvalue(rows, i, 0)));
    }
    TRY(restore_owner(database));
    for (size_t i = 0; i < wanted.count; i++) {
        auto_statement Statement statement = pg_statement_parse(text_copy(database->load.properties.items[i]), false);
        const char *aspect = aspect_of(&statement);
        // A setting that is there already may be one that only an administrator can give.
        bool is_there = !text_equal(aspect, ASPECT_GRANTS) && strings_contain(&present, wanted.items[i]);
        if (comes_from_dump(database, aspect) && !is_there) TRY(run_property(database, statement.text));
    }
    for (size_t i = 0; i < LENGTH(ASPECTS); i++)
        if (!comes_from_dump(database, ASPECTS[i])) exempt(database, ASPECTS[i]);
    if (!database->load.has_properties) exempt(database, NULL);
    return NULL;
}
