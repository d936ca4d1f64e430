// Owners, grants and policies. Each is restored if the login can, whatever became of the others.
#include "job-runner/source/postgres/restore/database.h"

static void exempt_grants_to(const Database *database, const char *role) {
    auto_free char *part = role ? SQL_FORMAT("the grant to %I", role) : text_copy("the grant to its owner");
    database_exempt(database, (EntryName){.aspect = ASPECT_GRANTS, .part = part});
}

static void exempt_ownership_of(const Database *database, const char *role) {
    database_exempt(database, (EntryName){.aspect = ASPECT_OWNER});
    database_exempt(database, (EntryName){.aspect = ASPECT_DEFAULT_PRIVILEGES});
    exempt_grants_to(database, role);
    exempt_grants_to(database, NULL);
    exempt_grants_to(database, database->restore->login.name);
}

void access_note_missing_role(const Database *database, const char *role) {
    bool may_own = !database->facts.postgres.has_owners || strings_contain(&database->facts.postgres.owners, role);
    (may_own ? exempt_ownership_of : exempt_grants_to)(database, role);
    database_exempt(database, (EntryName){.aspect = ASPECT_DEFAULT_PRIVILEGES});
    if (!database->restore->task->trial)
        database_note(database, "role \"%s\" does not exist, so it gets no grant%s; to keep those, create it first",
                      role, may_own ? ", and what it owned belongs to the restoring user" : "");
}

void access_note_lost_owner(const Database *database, const char *role) {
    exempt_ownership_of(database, role);
    database_note(database,
                  "what role \"%s\" owned belongs to the restoring user, and the role gets all rights on it; "
                  "to keep the owner, run GRANT \"%s\" TO \"%s\" first",
                  role, role, database->restore->login.name);
}

// The former owner keeps the use of it.
static Error *grant_in_place_of_ownership(const Database *database, const Statement *statement, const char *role) {
    static const char *const KINDS[][2] = {{"TABLE|VIEW", ""},
                                           {"MATERIALIZED VIEW", ""},
                                           {"FOREIGN TABLE", ""},
                                           {"SEQUENCE", "SEQUENCE"},
                                           {"SCHEMA", "SCHEMA"},
                                           {"FUNCTION|PROCEDURE", "ROUTINE"},
                                           {"LARGE OBJECT", "LARGE OBJECT"}};
    for (size_t i = 0; i < LENGTH(KINDS); i++) {
        if (!pg_statement_matches_at(statement, 1, KINDS[i][0])) continue;
        auto_free char *name =
            pg_statement_slice(statement, strchr(KINDS[i][0], ' ') ? 3 : 2, statement->tokens.count - 3);
        auto_free char *grantee = sql_identifier(role);
        auto_free char *sql = text_format("GRANT ALL ON %s %s TO %s", KINDS[i][1], name, grantee);
        return sql_try(database->load.session, sql);
    }
    return NULL;
}

// Only a superuser may give an object to a role that could not have created it there.
static Error *set_owner_with_lent_right(const Database *database, const Statement *statement, const char *role,
                                        SqlState *state) {
    size_t dot = 1;
    while (dot < statement->tokens.count && !pg_statement_matches_at(statement, dot, ".")) dot++;
    bool is_schema = pg_statement_is(statement, "ALTER SCHEMA");
    auto_free char *place = is_schema ? text_copy(database->working_name) : pg_statement_value(statement, dot - 1);
    auto_free char *lend =
        SQL_FORMAT(is_schema ? "GRANT CREATE ON DATABASE %I TO %I" : "GRANT CREATE ON SCHEMA %I TO %I", place, role);
    auto_free char *take = SQL_FORMAT(
        is_schema ? "REVOKE CREATE ON DATABASE %I FROM %I" : "REVOKE CREATE ON SCHEMA %I FROM %I", place, role);
    auto_free char *sql = text_format("%s; %s\n; %s", lend, statement->text, take);
    return sql_attempt(database->load.session, sql, state);
}

Error *access_set_owner(Database *database, const Statement *statement) {
    const ServerRestore *restore = database->restore;
    if (ownership_is_skipped(restore->task)) return NULL;
    auto_free char *role = pg_statement_value(statement, statement->tokens.count - 1);
    auto_free char *subject = pg_statement_subject(statement);
    if (clearing_find(database, subject) || ownership_is_required(restore->task) ||
        target_role_is_usable(&restore->login, role)) {
        SqlState state;
        auto_error Error *error = sql_attempt(database->load.session, statement->text, &state);
        if (sql_state_is(state, "42501") && clearing_find(database, subject)) return NULL;
        if (sql_state_is(state, "42501") && text_contains(error->message, "permission denied for ")) {
            error_free(error);
            error = set_owner_with_lent_right(database, statement, role, &state);
        }
        if (!error) return NULL;
        if (!sql_state_is(state, "42501") || ownership_is_required(restore->task))
            return pg_statement_run(database, statement, statement->text);
    }
    if (!strings_contain(&database->load.reassigned_owners, role)) {
        strings_add(&database->load.reassigned_owners, role);
        (target_has_role(&restore->login, role) ? access_note_lost_owner : access_note_missing_role)(database, role);
    }
    return target_has_role(&restore->login, role) ? grant_in_place_of_ownership(database, statement, role) : NULL;
}

// A dump's GRANT or REVOKE names one role.
static char *grantee_of(const Statement *statement) {
    size_t position = pg_statement_find(statement, "TO|FROM");
    bool is_public = pg_statement_matches_at(statement, position, "PUBLIC");
    return position && !is_public ? pg_statement_value(statement, position) : NULL;
}

Error *access_grant(Database *database, const Statement *statement) {
    const ServerRestore *restore = database->restore;
    if (ownership_is_skipped(restore->task)) return NULL;
    if (ownership_is_required(restore->task)) return pg_statement_run(database, statement, statement->text);
    auto_free char *grantee = grantee_of(statement);
    if (grantee && !target_has_role(&restore->login, grantee)) {
        access_note_missing_role(database, grantee);
        return NULL;
    }
    SqlState state;
    auto_error Error *error = sql_attempt(database->load.session, statement->text, &state);
    if (!error) return NULL;
    if (pg_statement_is(statement, "ALTER") && sql_state_is(state, "42501 42704")) {
        auto_free char *role = pg_statement_value(statement, 5);
        database_exempt(database, (EntryName){.aspect = ASPECT_DEFAULT_PRIVILEGES});
        database_note(database, "the default privileges of role \"%s\" are not restored: %s", role, error->message);
        return NULL;
    }
    // What the login has just created it may grant, so this is an object that it found there, such as an extension's.
    if (sql_state_is(state, "42501")) return NULL;
    // An object that was left out needs no protection.
    if (pg_statement_is(statement, "REVOKE") && sql_state_is(state, "42P01 42883 42704 3F000")) return NULL;
    return pg_statement_run(database, statement, statement->text);
}

// A grant that was passed on by a role other than the owner. If the login cannot act as that role, it gives it itself.
Error *access_set_authorization(Database *database, const Statement *statement) {
    const ServerRestore *restore = database->restore;
    auto_free char *role = pg_statement_value(statement, 3);
    bool becomes = pg_statement_is(statement, "SET") && target_role_is_usable(&restore->login, role) &&
                   !ownership_is_skipped(restore->task);
    auto_free char *sql = becomes ? SQL_FORMAT("SET ROLE %I", role) : text_copy("RESET ROLE");
    if (!becomes && pg_statement_is(statement, "SET") && !pg_statement_matches_at(statement, 3, "DEFAULT") &&
        !restore->task->trial)
        exempt_ownership_of(database, role);
    return pg_session_set(database, sql, &(SqlState){""});
}

// A policy for a role that does not exist applies to nobody.
Error *access_create_policy(Database *database, const Statement *statement) {
    size_t first = pg_statement_find(statement, "TO"), end = first;
    if (!first || ownership_is_required(database->restore->task))
        return pg_statement_run(database, statement, statement->text);
    auto_strings Strings present = {0};
    auto_free char *missing = NULL;
    for (bool more = true; more; end += 1 + more) {
        auto_free char *role = pg_statement_value(statement, end);
        if (pg_statement_matches_at(statement, end, "PUBLIC") || target_has_role(&database->restore->login, role))
            strings_take(&present, pg_statement_slice(statement, end, end + 1));
        else
            text_replace(&missing, TAKE(role));
        more = pg_statement_matches_at(statement, end + 1, ",");
    }
    if (!missing) return pg_statement_run(database, statement, statement->text);
    auto_free char *name = pg_statement_value(statement, 2);
    auto_free char *subject = pg_statement_subject(statement);
    auto_free char *part = SQL_FORMAT("policy %I", name);
    database_note(database, "%s of %s %s, since role \"%s\" does not exist", part, subject ? subject : "a table",
                  present.count ? "applies to fewer roles" : "is left out", missing);
    database_exempt(database, (EntryName){.object = subject, .part = part});
    if (!present.count) return NULL;
    auto_free char *roles = strings_join(&present, ", ");
    auto_free char *sql = pg_statement_replace(statement, first, end, roles);
    return pg_statement_run(database, statement, sql);
}
