// The roles and tablespaces of a dump of pg_dumpall. Those that the server has are left as they are, so a restore
// cannot lock out its own user.
#include "job-runner/source/postgres/restore/database.h"

#include "common/base/buffer.h"
#include "common/base/log.h"

bool is_about_globals(const Statement *statement) {
    if (pg_statement_is(statement, "CREATE|ALTER|DROP USER MAPPING")) return false;
    if (pg_statement_is(statement, "CREATE|ALTER|DROP ROLE|USER|GROUP|TABLESPACE")) return true;
    if (pg_statement_is(statement, "GRANT|REVOKE") && !pg_statement_find(statement, "ON") &&
        !pg_statement_find(statement, "ON * ."))
        return true;
    return pg_statement_is(statement, "GRANT|REVOKE|COMMENT|SECURITY") &&
           pg_statement_find(statement, "ON ROLE|TABLESPACE|PARAMETER");
}

static void note(const ServerRestore *restore, const char *format, ...) PRINTF(2);
static void note(const ServerRestore *restore, const char *format, ...) {
    va_list arguments;
    va_start(arguments, format);
    auto_free char *text = text_vformat(format, arguments);
    va_end(arguments);
    if (restore->task->trial)
        trial_note_gap(restore->task, "%s", text);
    else
        plan_note(&restore->task->plan.differences, "%s", text);
}

void globals_plan(ServerRestore *restore) {
    RestorePlan *plan = &restore->task->plan;
    auto_strings Strings missing = {0};
    VECTOR_EACH(role, &restore->task->surveyed_facts.postgres.roles) {
        if (target_has_role(&restore->login, *role))
            plan_note(&plan->kept, "role \"%s\", which is there already", *role);
        else
            strings_add(&missing, *role);
    }
    auto_free char *listed = text_shorten(strings_join(&missing, ", "), 300);
    if (!missing.count || restore->task->trial) return;
    if (!restore->login.creates_roles)
        note(restore, "these roles are not restored: %s; to have them, run ALTER ROLE \"%s\" CREATEROLE first", listed,
             restore->login.name);
    else if (restore->task->artifact->facts.postgres.no_passwords)
        note(restore, "these roles come back without their passwords, which the backup's user could not read: %s",
             listed);
}

// Only a superuser may name some attributes at all, even to turn them off.
static char *without_refused_attributes(const ServerRestore *restore, const Statement *statement, const char *role) {
    const TargetLogin *login = &restore->login;
    const struct {
        const char *name;
        bool may_be_given;
    } attributes[] = {{"SUPERUSER", login->superuser},
                      {"REPLICATION", login->superuser},
                      {"BYPASSRLS", login->superuser},
                      {"CREATEDB", login->creates_databases}};
    Buffer sql = {0};
    for (size_t i = 0; i < statement->tokens.count; i++) {
        bool dropped =
            i > 3 && pg_statement_matches_at(statement, i, "NOSUPERUSER|NOREPLICATION|NOBYPASSRLS|NOCREATEDB");
        for (size_t need = 0; i > 3 && need < LENGTH(attributes); need++) {
            if (!pg_statement_matches_at(statement, i, attributes[need].name) || attributes[need].may_be_given)
                continue;
            note(restore, "role \"%s\" is restored without %s, which the user may not give", role,
                 attributes[need].name);
            dropped = true;
        }
        auto_free char *word = pg_statement_slice(statement, i, i + 1);
        if (!dropped) buffer_format(&sql, "%s ", word);
    }
    return buffer_take(&sql);
}

// The grantor is the source's first superuser as a rule, which here may have another name, or be beyond the login.
static Error *attempt_statement(const ServerRestore *restore, const Statement *statement, const char *name,
                                SqlState *state) {
    size_t grantor = pg_statement_find(statement, "GRANTED BY");
    auto_error Error *error = sql_attempt(restore->admin, statement->text, state);
    if (!error || !sql_state_is(*state, "42501 42704 0LP01")) return TAKE(error);
    auto_free char *plainer = grantor ? pg_statement_slice(statement, 0, grantor - 2)
                              : pg_statement_is(statement, "ALTER ROLE * WITH")
                                  ? without_refused_attributes(restore, statement, name)
                                  : NULL;
    return plainer ? sql_attempt(restore->admin, plainer, state) : TAKE(error);
}

static bool is_there_already(const ServerRestore *restore, const Statement *statement, const char *name) {
    if (pg_statement_find(statement, "TABLESPACE")) return target_has_tablespace(&restore->login, name);
    if (pg_statement_is(statement, "GRANT|REVOKE")) return false;
    return target_has_role(&restore->login, name) || !restore->login.creates_roles;
}

static Error *is_member_already(const ServerRestore *restore, const Statement *statement, bool *is_member) {
    *is_member = false;
    if (!pg_statement_is(statement, "GRANT * TO")) return NULL;
    auto_free char *role = pg_statement_value(statement, 1);
    auto_free char *member = pg_statement_value(statement, 3);
    auto_free char *found = NULL;
    auto_free char *sql = SQL_FORMAT("SELECT 1 FROM pg_auth_members WHERE pg_get_userbyid(roleid) = %L AND "
                                     "pg_get_userbyid(member) = %L",
                                     role, member);
    // A role that is new has a membership of its creator's, which gives less than the dump's may.
    if (target_has_role(&restore->login, role) && target_has_role(&restore->login, member))
        TRY(sql_value(restore->admin, sql, NULL, &found));
    *is_member = found != NULL;
    return NULL;
}

static Error *apply_statement(ServerRestore *restore, const Statement *given) {
    size_t location =
        restore->task->trial && pg_statement_is(given, "CREATE TABLESPACE") ? pg_statement_find(given, "LOCATION") : 0;
    auto_statement Statement statement = pg_statement_parse(
        location ? pg_statement_replace(given, location, location + 1, "''") : text_copy(given->text), false);
    size_t on = pg_statement_find(&statement, "ON ROLE|TABLESPACE");
    auto_free char *name = pg_statement_value(&statement, on ? on : 2);
    bool is_member = false;
    TRY(is_member_already(restore, &statement, &is_member));
    if (is_member || is_there_already(restore, &statement, name)) return NULL;
    SqlState state;
    auto_error Error *error = attempt_statement(restore, &statement, name, &state);
    if (!error && pg_statement_is(&statement, "CREATE"))
        strings_take(
            &restore->undoing,
            SQL_FORMAT(pg_statement_is(&statement, "CREATE ROLE") ? "DROP ROLE %I" : "DROP TABLESPACE %I", name));
    if (!error) return NULL;
    auto_free char *summary = pg_statement_summary(&statement);
    // A setting may need a module, and a tablespace its directory. A scratch server has the rights for all else.
    bool tolerable =
        sql_state_is(state, restore->task->trial ? "22023 58P01" : "22023 42501 42704 42602 0LP01 55 58P01 42P17");
    if (!tolerable)
        return error_context(error_recast(TAKE(error), ERROR_PERMANENT, REASON_RESTORE_FAILED), "%s", summary);
    note(restore, "%s is left out: %s", summary, error->message);
    return NULL;
}

// The roles come in one transaction. A tablespace cannot be made in one.
Error *globals_apply(ServerRestore *restore) {
    TRY(restore_open_admin(restore));
    for (int tablespaces = 0; tablespaces < 2; tablespaces++) {
        if (!tablespaces) TRY(sql_run(restore->admin, "BEGIN", NULL, NULL));
        VECTOR_EACH(text, &restore->globals) {
            auto_statement Statement statement = pg_statement_parse(text_copy(*text), false);
            if ((pg_statement_find(&statement, "TABLESPACE") != 0) == tablespaces)
                TRY(apply_statement(restore, &statement));
        }
        if (!tablespaces) TRY(sql_run(restore->admin, "COMMIT", NULL, NULL));
    }
    strings_free(&restore->globals);
    return restore_read_login(restore, restore->admin);
}

void globals_undo(ServerRestore *restore) {
    if (!restore->undoing.count) return;
    PQfinish(TAKE(restore->admin));
    auto_error Error *error = restore_open_admin(restore);
    for (size_t i = restore->undoing.count; i-- && !error;) error = sql_try(restore->admin, restore->undoing.items[i]);
    log_failure(LEVEL_WARNING, error_context(error, "the roles that the restore created are left"));
}
