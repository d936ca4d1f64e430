#include "job-runner/source/postgres/target.h"

#include "common/base/cancel.h"
#include "common/base/encoding.h"
#include "common/base/log.h"
#include "job-runner/report/progress.h"

enum { NAME_LIMIT = 63, DROP_SECONDS = 30 };

static const char HOLDS_DATA[] = "SELECT EXISTS (SELECT FROM" USER_RELATIONS "WHERE x.relkind NOT IN ('i', 'I')) "
                                 "OR EXISTS (SELECT FROM" USER_ROUTINES ") "
                                 "OR EXISTS (SELECT FROM" USER_SCHEMAS "WHERE n.nspname <> 'public') "
                                 "OR EXISTS (SELECT FROM pg_largeobject_metadata)";

static const char SWAP_OBSTACLE[] =
    "SELECT CASE WHEN NOT (SELECT rolsuper OR rolcreatedb FROM pg_roles WHERE rolname = current_user) "
    "  OR NOT pg_has_role(datdba, 'USAGE') THEN 'the user may not replace the database' "
    "WHEN datname IN ('postgres', 'template1') THEN 'it is a maintenance database' "
    "WHEN datacl IS NOT NULL OR datconnlimit <> -1 OR d.oid IN (SELECT setdatabase FROM pg_db_role_setting) "
    "  THEN 'the database has grants or settings of its own' "
    "WHEN d.oid IN (SELECT datid FROM pg_stat_activity WHERE pid <> pg_backend_pid() AND usesysid IS NOT NULL) "
    "  THEN 'others are connected to the database' "
    "ELSE '' END FROM pg_database d WHERE datname = current_database()";

Error *target_open(Source *source, const RestoreRequest *request, Target *target) {
    target->request = request;
    if (!*request->name || strlen(request->name) > NAME_LIMIT)
        return FAIL(ERROR_INVALID, "InvalidName", "Choose another name.",
                    "a PostgreSQL database name has 1 to 63 bytes, unlike \"%s\"", request->name);
    TRY(server_from_config(source, &target->server));
    TRY(server_await(&target->server));
    auto_error Error *error = server_connect(&target->server, request->name, &target->admin);
    if (error && error->class != ERROR_MISSING) return TAKE(error);
    target->exists = !error;
    if (!target->exists) TRY(server_connect_anywhere(&target->server, NULL, &target->admin));
    target->major = PQserverVersion(target->admin) / 10000;
    auto_free char *holds_data = NULL;
    if (target->exists) TRY(sql_value(target->admin, HOLDS_DATA, NULL, &holds_data));
    target->holds_data = text_equal(holds_data, "t");
    return target->holds_data && !request->overwrite ? target_not_empty("database", request->name) : NULL;
}

static Error *drop_database(const Target *target, const char *name) {
    return SQL_COMMAND(target->admin,
                       target->major >= 13 ? "DROP DATABASE IF EXISTS %I WITH (FORCE)" : "DROP DATABASE IF EXISTS %I",
                       name);
}

static Error *step_outside(Target *target) {
    PQfinish(TAKE(target->admin));
    return server_connect_anywhere(&target->server, NULL, &target->admin);
}

Error *target_drop(Target *target) {
    TRY(step_outside(target));
    return drop_database(target, target->request->name);
}

void target_close(Target *target) {
    if (target->staging) {
        SHIELD(DROP_SECONDS);
        auto_error Error *error = error_context(drop_database(target, target->staging),
                                                "database %s is left for the next restore to drop", target->staging);
        log_failure(LEVEL_WARNING, error);
    }
    free(target->staging);
    PQfinish(target->admin);
    server_free(&target->server);
}

static Error *may_act_as(const Target *target, const char *role, bool *may) {
    auto_free char *answer = NULL;
    TRY(sql_value(target->admin, "SELECT pg_has_role(oid, 'USAGE') FROM pg_roles WHERE rolname = $1", role, &answer));
    *may = text_equal(answer, "t");
    return NULL;
}

Error *target_keeps_ownership(Target *target, bool *keeps) {
    *keeps = !text_equal(target->request->ownership, "skip");
    if (!text_equal(target->request->ownership, "auto")) return NULL;
    JSON_EACH(role, json_get(target->request->artifact, "facts.roles")) {
        TRY(may_act_as(target, json_text(role, ""), keeps));
        if (*keeps) continue;
        progress_warn("database \"%s\" is restored without its owners and grants: role \"%s\" is missing, or the user "
                      "is no member of it",
                      target->request->name, json_text(role, ""));
        break;
    }
    return NULL;
}

Error *target_swap_obstacle(Target *target, char **obstacle) {
    auto_free char *found = NULL;
    if (target->exists) TRY(sql_value(target->admin, SWAP_OBSTACLE, NULL, &found));
    *obstacle = found && *found ? TAKE(found) : NULL;
    return NULL;
}

// The name follows from the target's, so the next restore finds what a killed one left.
static char *helper_name(const Target *target, const char *purpose) {
    return text_format("holdfast_%s_%016llx", purpose, (unsigned long long)stable_hash(target->request->name));
}

static Error *create_like_source(const Target *target, const char *name) {
    const Json *facts = json_get(target->request->artifact, "facts");
    const char *encoding = json_text(facts, "encoding");
    if (!*encoding)
        return SQL_COMMAND(target->admin, "CREATE DATABASE %I TEMPLATE template0", name); // another tool's dump
    bool icu = json_string(facts, "icuLocale") && target->major >= 15;
    auto_error Error *error = SQL_COMMAND(
        target->admin,
        icu ? "CREATE DATABASE %I TEMPLATE template0 ENCODING %L LC_COLLATE %L LC_CTYPE %L LOCALE_PROVIDER icu "
              "ICU_LOCALE %L"
            : "CREATE DATABASE %I TEMPLATE template0 ENCODING %L LC_COLLATE %L LC_CTYPE %L",
        name, encoding, json_text(facts, "collate"), json_text(facts, "ctype"), json_text(facts, "icuLocale"));
    if (error_is(error, "PermissionDenied"))
        return error_hint(TAKE(error), "Give the user CREATEDB, or create an empty database of that name first.");
    if (!error_is(error, "QueryFailed") || error->class == ERROR_TRANSIENT) return TAKE(error);
    progress_warn("database \"%s\" gets the server's default locale: %s", target->request->name, error->message);
    return SQL_COMMAND(target->admin, "CREATE DATABASE %I TEMPLATE template0 ENCODING %L", name, encoding);
}

Error *target_create_staging(Target *target, bool keep_owner) {
    auto_free char *owner = NULL;
    if (target->exists) {
        TRY(sql_value(target->admin,
                      "SELECT pg_get_userbyid(datdba) FROM pg_database WHERE datname = current_database()", NULL,
                      &owner));
        TRY(step_outside(target));
    } else if (keep_owner && json_get(target->request->artifact, "facts.owner")) {
        owner = text_copy(json_text(target->request->artifact, "facts.owner"));
    }
    auto_free char *name = helper_name(target, "restore");
    // The lock ends with our session, so whoever holds it is alive, and its staging database must not be dropped.
    auto_free char *locked = NULL;
    TRY(sql_value(target->admin, "SELECT pg_try_advisory_lock(hashtext($1))", name, &locked));
    if (!text_equal(locked, "t"))
        return FAIL(ERROR_CONFLICT, "AlreadyRunning", "Wait for it to end.", "another restore into \"%s\" is running",
                    target->request->name);
    TRY(drop_database(target, name));
    TRY(create_like_source(target, name));
    target->staging = TAKE(name);
    bool may_give = false;
    if (owner) TRY(may_act_as(target, owner, &may_give));
    return may_give ? SQL_COMMAND(target->admin, "ALTER DATABASE %I OWNER TO %I", target->staging, owner) : NULL;
}

Error *target_promote_staging(Target *target) {
    const char *name = target->request->name;
    auto_free char *replaced = helper_name(target, "replaced");
    if (target->exists) TRY(drop_database(target, replaced));
    // Statements sent together are one transaction.
    TRY(target->exists ? SQL_COMMAND(target->admin, "ALTER DATABASE %I RENAME TO %I; ALTER DATABASE %I RENAME TO %I",
                                     name, replaced, target->staging, name)
                       : SQL_COMMAND(target->admin, "ALTER DATABASE %I RENAME TO %I", target->staging, name));
    text_replace(&target->staging, target->exists ? TAKE(replaced) : NULL);
    return NULL;
}
