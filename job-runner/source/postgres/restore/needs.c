// What a database needs of the server that it is restored to: roles, tablespaces, extensions and a version.
#include "job-runner/source/postgres/restore/database.h"

static void add_problem(const Database *database, Error *problem) {
    plan_add_problem(&database->restore->task->plan, problem);
}

// An earlier part of the same backup is yet to create the server's roles and tablespaces.
static bool awaits_globals(const Database *database) {
    const RestoreTask *task = database->restore->task;
    return (task->follows_auxiliary || postgres_is_server_wide(task->artifact)) && !database->restore->current;
}

static void check_role(const Database *database, const char *role) {
    const ServerRestore *restore = database->restore;
    bool missing = !target_has_role(&restore->login, role);
    bool unusable = !missing && !target_role_is_usable(&restore->login, role) &&
                    strings_contain(&database->facts.postgres.owners, role);
    if (missing && awaits_globals(database) && restore->login.creates_roles) return;
    if ((missing || unusable) && ownership_is_required(restore->task))
        add_problem(
            database,
            error_hint(error_new(REASON_RESTORE_FAILED,
                                 missing ? "role \"%s\" does not exist" : "the user may not act as role \"%s\"", role),
                       "Run %s \"%s\"%s%s%s, or leave ownership at auto.", missing ? "CREATE ROLE" : "GRANT", role,
                       missing ? "" : " TO \"", missing ? "" : restore->login.name, missing ? "" : "\""));
    else if (missing)
        access_note_missing_role(database, role);
    // An owner that cannot be given shows at its first object, since all of its objects may be kept as they are.
    else if (unusable && !database->target.exists)
        access_note_lost_owner(database, role);
}

static void check_roles_and_tablespaces(const Database *database) {
    const ServerRestore *restore = database->restore;
    if (ownership_is_skipped(restore->task)) {
        static const char *const ASPECTS[] = {ASPECT_OWNER, ASPECT_GRANTS, ASPECT_DEFAULT_PRIVILEGES};
        for (size_t i = 0; i < LENGTH(ASPECTS); i++) database_exempt(database, (EntryName){.aspect = ASPECTS[i]});
        return;
    }
    VECTOR_EACH(role, &database->facts.postgres.roles) {
        if (!database->scope.no_owners) check_role(database, *role);
    }
    if (awaits_globals(database)) return;
    VECTOR_EACH(space, &database->facts.postgres.tablespaces) {
        const char *name = *space;
        if (target_tablespace_is_usable(&restore->login, name)) continue;
        if (ownership_is_required(restore->task))
            add_problem(database,
                        FAIL(REASON_RESTORE_FAILED,
                             "Create it and GRANT CREATE ON TABLESPACE to the user, or leave ownership at auto.",
                             "tablespace \"%s\" is missing, or the user may not use it", name));
        else
            database_note(database,
                          "what was in tablespace \"%s\" goes to the default one, since that is missing or "
                          "the user may not use it",
                          name);
    }
}

bool extension_can_be_created(const ServerRestore *restore, const char *name) {
    const TargetLogin *login = &restore->login;
    if (!target_offers_extension(login, name)) return false;
    return login->superuser || login->managed_administrator || target_extension_is_trusted(login, name);
}

static void omit_extension(Database *database, const char *name) {
    auto_free char *object = SQL_FORMAT("extension %I", name);
    strings_add(&database->omitted_extensions, name);
    database_exempt(database, (EntryName){.object = object});
}

// Takes `problem`. A trial goes on without the extension, since the rest can still fail it.
static void lack_extension(Database *database, const char *name, Error *problem) {
    const RestoreTask *task = database->restore->task;
    if (!task->trial && !task->accept_differences) {
        add_problem(database, problem);
        return;
    }
    omit_extension(database, name);
    if (task->trial)
        database_note(database,
                      "the scratch server lacks extension %s, or the source's version of it; set toolsImage "
                      "to an image that has it",
                      name);
    else
        database_note(database, "it is restored without extension %s: %s", name, problem->message);
    error_free(problem);
}

static bool suits_pg_cron(const Database *database) {
    const char *configured = database->restore->login.cron_database;
    return configured ? text_equal(configured, database->name) : !database->renamed;
}

static void check_extension(Database *database, const char *name) {
    const ServerRestore *restore = database->restore;
    bool available = target_offers_extension(&restore->login, name);
    const PostgresExtension *details = database_extension(database, name);
    const char *version = details ? details->version : NULL;
    if (strings_contain(&database->target.extensions, name)) return;
    if (text_equal(name, "pg_cron") && available && !suits_pg_cron(database)) {
        omit_extension(database, name);
        database_note(database, "it is restored without pg_cron and its jobs, which can only be in the database that "
                                "cron.database_name names");
    } else if (!available || (text_equal(name, "timescaledb") && version &&
                              !target_offers_extension_version(&restore->login, name, version))) {
        lack_extension(database, name,
                       FAIL(REASON_RESTORE_FAILED,
                            "Install it on the server or, if no table needs it, go without: --accept-differences, or "
                            "spec.acceptDifferences.",
                            "the server lacks extension %s%s%s", name, available ? " " : "", available ? version : ""));
    } else if (!extension_can_be_created(restore, name)) {
        lack_extension(database, name,
                       error_hint(error_new(REASON_PERMISSION_DENIED, "only a superuser may create extension %s", name),
                                  "Have one run CREATE EXTENSION \"%s\" in an empty database that the user owns, and "
                                  "restore into that.",
                                  name));
    }
}

// Another major version prints definitions in its own way, and has its own idea of the public schema.
static void check_version(const Database *database) {
    const RestoreTask *task = database->restore->task;
    int64_t source = version_rank(text_or_empty(task->artifact->origin.server_version), 1) / 1000;
    if (!source || source == database->restore->version) return;
    database_exempt(database, (EntryName){.aspect = ASPECT_DEFINITION});
    database_exempt(database, (EntryName){.aspect = ASPECT_POLICY_CONDITIONS});
    if ((source < 15) != (database->restore->version < 15))
        database_exempt(database, (EntryName){.object = "schema \"public\""});
    if (source < 12) database_exempt(database, (EntryName){.aspect = ASPECT_CONTENT});
    fingerprint_note_omission(task->plan.exemptions,
                              "the text of definitions%s, which PostgreSQL %lld and %d print differently",
                              source < 12 ? " and of values" : "", (long long)source, database->restore->version);
    if (source > database->restore->version)
        database_note(database, "it comes from PostgreSQL %lld, and may hold what version %d does not know",
                      (long long)source, database->restore->version);
}

void database_plan_needs(Database *database) {
    strings_free(&database->omitted_extensions);
    check_version(database);
    if (database->scope.data_only) return;
    check_roles_and_tablespaces(database);
    // An older backup does not say which extensions its dump holds; one that selects by name holds none.
    bool unknown = !database->facts.postgres.has_extension_details && scope_selects_by_name(&database->scope);
    if (unknown) return;
    VECTOR_EACH(extension, &database->facts.postgres.extensions) {
        if (database_has_extension(database, *extension)) check_extension(database, *extension);
    }
}
