// Makes room in a database that exists. sql/clearing.sql gives rows with these actions:
//   kept          an object that stays, why, and its owner
//   subject       the same as the dump's statements name it, so that they are passed over
//   excluded      a table that stays, with the option that keeps it out of the safety backup
//   unchangeable  a table whose rows the login cannot replace, their condition, and its owner
//   conflict      something that is to stay, and the table that goes although it needs it
//   clear, drop   a statement to run before the load
//   attempt       the same, where a refusal does not matter
//   mend          a statement for after the load, and another to run if that fails
//   reapply       a statement for after the load about an object that may be gone
#include "job-runner/source/postgres/restore/database.h"
#include "job-runner/source/restore_steps.h"

enum { ACTION, NAME, TEXT, OTHER_TEXT };
enum { MOST_EXCLUSIONS = 2000 }; // beyond which the safety backup's command line would be too long

static const char UNLINK_SOME[] = "SELECT count(lo_unlink(oid)) FROM (SELECT oid FROM pg_largeobject_metadata "
                                  "LIMIT current_setting('max_locks_per_transaction')::int) o";
static const char TRUNCATION[] =
    "SELECT 'TRUNCATE ' || string_agg('ONLY ' || name, ', ') FROM relations WHERE has_data AND relkind = 'r'";

static const char *cell(const Database *database, int row, int column) {
    return PQgetvalue(database->clearing, row, column);
}

static bool is_action(const Database *database, int row, const char *action) {
    return text_equal(cell(database, row, ACTION), action);
}

// A result that is NULL has no rows.
#define EACH_ROW(row, database) for (int(row) = 0; (row) < PQntuples((database)->clearing); (row)++)

static int by_name(const void *a, const void *b) {
    return strcmp(((const KeptSubject *)a)->name, ((const KeptSubject *)b)->name);
}

static int by_name_unchangeable_first(const void *a, const void *b) {
    int order = by_name(a, b);
    return order ? order : ((const KeptSubject *)b)->unchangeable - ((const KeptSubject *)a)->unchangeable;
}

static void index_subjects(Database *database) {
    EACH_ROW(row, database) {
        bool unchangeable = is_action(database, row, "unchangeable");
        if (unchangeable || is_action(database, row, "subject"))
            *VECTOR_ADD(&database->kept) = (KeptSubject){.name = cell(database, row, NAME),
                                                         .reason = unchangeable ? "foreign" : cell(database, row, TEXT),
                                                         .condition = cell(database, row, TEXT),
                                                         .owner = cell(database, row, OTHER_TEXT),
                                                         .unchangeable = unchangeable};
    }
    if (database->kept.count)
        qsort(database->kept.items, database->kept.count, sizeof(KeptSubject), by_name_unchangeable_first);
}

const KeptSubject *clearing_find(const Database *database, const char *subject) {
    if (!subject || !database->kept.count) return NULL;
    const KeptSubject *found = bsearch(&(KeptSubject){.name = subject}, database->kept.items, database->kept.count,
                                       sizeof(KeptSubject), by_name);
    while (found && found > database->kept.items && text_equal(found[-1].name, subject)) found--;
    return found;
}

Error *clearing_plan(Database *database, PGconn *connection) {
    const RestoreTask *task = database->restore->task;
    auto_json Json *question = scope_as_parameter(&database->scope);
    const PostgresFacts *facts = &database->facts.postgres;
    const Strings *extensions = facts->has_extensions ? &facts->extensions : &database->target.extensions;
    if (facts->has_extensions || database->target.exists)
        json_set(question, "backupExtensions", json_from_strings(extensions));
    if (database->scope.no_owners) json_set_flag(question, "keepOwners", true);
    if (database->scope.no_grants) json_set_flag(question, "keepGrants", true);
    if (ownership_is_skipped(task)) json_set_flag(question, "noOwners", true);
    if (ownership_is_skipped(task)) json_set_flag(question, "noGrants", true);
    if (database->target.holds_data) json_set_flag(question, "holdsData", true);
    if (task->overwrite) json_set_flag(question, "overwrite", true);
    TRY(scope_query_with(connection, question, SQL_CLEARING, &database->clearing));
    index_subjects(database);
    return NULL;
}

void clearing_forget(Database *database) {
    PQclear(TAKE(database->clearing));
    free(TAKE(database->kept.items));
    database->kept.count = 0;
}

static bool comes_back_with_the_dump(const Database *database, const char *object) {
    VECTOR_EACH(extension, &database->facts.postgres.extensions) {
        const char *name = *extension;
        auto_free char *its_name = SQL_FORMAT("extension %I", name);
        if (text_equal(object, its_name))
            return database_has_extension(database, name) && extension_can_be_created(database->restore, name);
    }
    return false;
}

const char *clearing_swap_obstacle(const Database *database) {
    EACH_ROW(row, database) {
        if (is_action(database, row, "reapply") ||
            (is_action(database, row, "kept") && !comes_back_with_the_dump(database, cell(database, row, NAME))))
            return "it holds what the backup does not, or what the user could not create again";
    }
    return NULL;
}

bool clearing_cuts_ties(const Database *database) {
    EACH_ROW(row, database) {
        if (is_action(database, row, "mend")) return true;
    }
    return false;
}

void clearing_add_exclusions(const Database *database, Strings *argv) {
    EACH_ROW(row, database) {
        if (is_action(database, row, "excluded") && argv->count < MOST_EXCLUSIONS)
            strings_take(argv, text_format("%s%s", cell(database, row, TEXT), cell(database, row, NAME)));
    }
}

static void describe_kept(const Database *database, int row) {
    RestorePlan *plan = &database->restore->task->plan;
    const char *name = cell(database, row, NAME), *reason = cell(database, row, TEXT);
    bool foreign = text_equal(reason, "foreign");
    if (database->method == RESTORE_METHOD_STAGING) return;
    if (foreign)
        plan_note(&plan->kept, "%s%s, which belongs to \"%s\"", database->prefix, name,
                  cell(database, row, OTHER_TEXT));
    else
        plan_note(&plan->kept, "%s%s, %s", database->prefix, name,
                  text_equal(reason, "rows left out")    ? "whose rows the backup leaves out"
                  : text_starts_with(name, "extension ") ? "which is there already"
                  : text_equal(reason, "left out")       ? "which the backup leaves out"
                                                         : "which something that is kept needs");
    // Another role's object may be missing from the backup, but where the backup has it, it must be the same.
    bool is_in_backup = foreign && database->restore->task->expected;
    auto_free char *object = text_format("%s%s", database->prefix, name);
    if (is_in_backup) is_in_backup = fingerprint_has_object(database->restore->task->expected, object);
    if (is_in_backup && !text_starts_with(name, "schema ")) {
        static const char *const ASPECTS[] = {ASPECT_OWNER, ASPECT_GRANTS, ASPECT_COMMENTS, "value"};
        for (size_t i = 0; i < LENGTH(ASPECTS); i++)
            database_exempt(database, (EntryName){.aspect = ASPECTS[i], .object = name});
    } else {
        database_exempt(database, (EntryName){.object = name});
    }
}

static void describe_dropped(const Database *database, int row) {
    const RestoreTask *task = database->restore->task;
    RestorePlan *plan = &database->restore->task->plan;
    const char *name = cell(database, row, NAME);
    auto_free char *object = text_format("%s%s", database->prefix, name);
    bool is_newer = task->expected && !fingerprint_has_object(task->expected, object);
    plan_note(is_newer ? &plan->lost : &plan->replaced, "%s%s%s%s%s", database->prefix,
              *name == '"' ? cell(database, row, OTHER_TEXT) : "", *name == '"' ? " " : "", name,
              is_newer ? ", which is not in the backup" : "");
}

static void refuse_unchangeable(const Database *database, int row) {
    auto_free char *user = sql_identifier(database->restore->login.name);
    plan_add_problem(&database->restore->task->plan,
                     error_hint(error_new(REASON_PERMISSION_DENIED, "user %s may not replace table %s", user,
                                          cell(database, row, NAME)),
                                "Restore with another login (restoreTarget, or --user and --password-file), or run "
                                "GRANT \"%s\" TO %s.",
                                cell(database, row, OTHER_TEXT), user));
}

void clearing_describe(Database *database) {
    RestorePlan *plan = &database->restore->task->plan;
    // An owner may have an administrator's tables beside its own. Any other login that meets one is the wrong login.
    bool tolerates_unchangeable = database->target.owned;
    EACH_ROW(row, database) {
        if (is_action(database, row, "kept")) describe_kept(database, row);
        if (is_action(database, row, "drop")) describe_dropped(database, row);
        if (is_action(database, row, "reapply") && text_equal(cell(database, row, NAME), ASPECT_DEFAULT_PRIVILEGES))
            database_exempt(database, (EntryName){.aspect = ASPECT_DEFAULT_PRIVILEGES});
        if (is_action(database, row, "unchangeable") && !*cell(database, row, TEXT) && !tolerates_unchangeable) {
            refuse_unchangeable(database, row);
            tolerates_unchangeable = true;
        }
        if (is_action(database, row, "conflict"))
            plan_add_problem(plan, FAIL(REASON_CANNOT_KEEP_EXCLUDED,
                                        "Drop it or have it backed up too, or restore under a new name.",
                                        "%s is to stay as it is, since the backup leaves it out or it is another "
                                        "role's, but it needs %s, which the restore replaces",
                                        cell(database, row, NAME), cell(database, row, TEXT)));
    }
    // The public schema of a database that someone has prepared stays as they made it.
    if (database->target.exists && database->method != RESTORE_METHOD_STAGING && !database->target.holds_data)
        database_exempt(database, (EntryName){.object = "schema \"public\""});
    if (database->scope.data_only) plan_note(&plan->replaced, "the rows of the tables that the dump selects");
    if (database->target.large_objects)
        plan_note(database->scope.no_large_objects ? &plan->kept : &plan->replaced, "%s%lld large objects",
                  database->prefix, (long long)database->target.large_objects);
}

static Error *truncate_tables(const Database *database) {
    auto_rows PGresult *rows = NULL;
    TRY(scope_query(database->load.session, &database->scope, TRUNCATION, &rows));
    return sql_run(database->load.session, PQgetvalue(rows, 0, 0), NULL, NULL);
}

Error *clearing_run(Database *database) {
    PGconn *session = database->load.session;
    if (database->scope.data_only) TRY(truncate_tables(database));
    EACH_ROW(row, database) {
        if (is_action(database, row, "attempt")) TRY(sql_try(session, cell(database, row, TEXT)));
        if (is_action(database, row, "clear") || is_action(database, row, "drop"))
            TRY(sql_run(session, cell(database, row, TEXT), NULL, NULL));
    }
    for (bool more = !database->scope.no_large_objects; more;) {
        auto_free char *count = NULL;
        TRY(sql_value(session, UNLINK_SOME, NULL, &count));
        more = !text_equal(count, "0");
    }
    return NULL;
}

static Error *mend(const Database *database, int row) {
    SqlState state;
    const char *name = cell(database, row, NAME), *fallback = cell(database, row, OTHER_TEXT);
    auto_error Error *error = sql_attempt(database->load.session, cell(database, row, TEXT), &state);
    if (!error || !sql_state_is(state, "22 23 2B 42")) return TAKE(error);
    auto_error Error *stuck = *fallback ? sql_attempt(database->load.session, fallback, &state) : error_copy(error);
    if (stuck)
        return FAIL(REASON_CANNOT_KEEP_EXCLUDED, "The target is as it was. Drop it, or restore under a new name.",
                    "%s, which the backup leaves out, does not fit what was restored: %s", name, error->message);
    database_note(database, "%s is %s: %s", name, text_equal(fallback, "SELECT") ? "lost" : "now NOT VALID",
                  error->message);
    return NULL;
}

Error *clearing_finish(Database *database) {
    EACH_ROW(row, database) {
        if (is_action(database, row, "mend")) TRY(mend(database, row));
        if (!is_action(database, row, "reapply")) continue;
        SqlState state;
        auto_error Error *error = sql_attempt(database->load.session, cell(database, row, TEXT), &state);
        if (!error) continue;
        if (!sql_state_is(state, "42 3F 0A 0L")) return TAKE(error);
        if (sql_state_is(state, "42501 42703"))
            database_note(database, "not all of its own %s are kept: %s", cell(database, row, NAME), error->message);
    }
    return NULL;
}
