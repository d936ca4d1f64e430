// Making, renaming and dropping databases.
#include "job-runner/source/postgres/restore/database.h"

#include "common/base/cancel.h"
#include "common/base/encoding.h"
#include "job-runner/report/progress.h"

enum { LOCK_ATTEMPTS = 100 };

// The name follows from the target's, so the next restore finds what a killed one left.
static char *helper_name(const Database *database, const char *purpose) {
    return text_format("holdfast_%s_%016llx", purpose, (unsigned long long)stable_hash(database->name));
}

static const char *const PURPOSES[] = {"restore", "replaced"};

bool staging_database_has_leftovers(const Database *database) {
    bool any = false;
    for (size_t i = 0; i < LENGTH(PURPOSES); i++) {
        auto_free char *name = helper_name(database, PURPOSES[i]);
        any |= target_has_database(&database->restore->login, name);
    }
    return any;
}

static Error *drop_database(ServerRestore *restore, const char *name) {
    // A statement that was cancelled may have left the connection in the middle of its work.
    if (restore->admin && PQtransactionStatus(restore->admin) != PQTRANS_IDLE) PQfinish(TAKE(restore->admin));
    TRY(restore_open_admin(restore));
    auto_free char *ordinary = SQL_FORMAT("ALTER DATABASE %I IS_TEMPLATE = false", name);
    TRY(sql_try(restore->admin, ordinary));
    return SQL_COMMAND(
        restore->admin,
        restore->version >= 13 ? "DROP DATABASE IF EXISTS %I WITH (FORCE)" : "DROP DATABASE IF EXISTS %I", name);
}

// The lock ends with our session, so whoever holds it is alive, and its staging database must not be dropped. That of a
// runner that was killed ends within seconds.
static Error *lock_name(Database *database) {
    auto_free char *name = helper_name(database, "restore");
    TRY(restore_open_admin(database->restore));
    for (int attempt = 0; attempt < LOCK_ATTEMPTS; attempt++) {
        auto_free char *locked = NULL;
        TRY(sql_value(database->restore->admin, "SELECT pg_try_advisory_lock(hashtext($1))", name, &locked));
        if (text_equal(locked, "t")) return NULL;
        TRY(cancel_sleep(0.1));
    }
    return FAIL(REASON_ALREADY_RUNNING, "Wait for it to end.", "another restore into \"%s\" is running",
                database->name);
}

Error *staging_database_remove_leftovers(Database *database) {
    TRY(lock_name(database));
    for (size_t i = 0; i < LENGTH(PURPOSES); i++) {
        auto_free char *name = helper_name(database, PURPOSES[i]);
        auto_error Error *error = drop_database(database->restore, name);
        if (!error_is(error, REASON_PERMISSION_DENIED)) TRY(TAKE(error));
        if (error) progress_warn("database %s, which an interrupted restore left, is another user's to drop", name);
    }
    return NULL;
}

static void add_option(Buffer *sql, const char *template, const char *value) {
    auto_free char *option = value ? SQL_FORMAT(template, value) : text_copy("");
    buffer_add(sql, option);
}

static void add_locale(Buffer *sql, const PostgresLocale *locale, int version) {
    add_option(sql, " LC_COLLATE %L", locale->collate);
    add_option(sql, " LC_CTYPE %L", locale->ctype);
    if (version < 15 || !locale->collate) return;
    if (locale->icu_locale) {
        add_option(sql, " LOCALE_PROVIDER icu ICU_LOCALE %L", locale->icu_locale);
        add_option(sql, " ICU_RULES %L", locale->icu_rules);
    } else if (locale->builtin_locale) {
        add_option(sql, " LOCALE_PROVIDER builtin BUILTIN_LOCALE %L", locale->builtin_locale);
    } else {
        buffer_add(sql, " LOCALE_PROVIDER libc");
    }
}

typedef enum { LOCALE_OF_SOURCE, LOCALE_OF_SERVER, LOCALE_C } LocaleChoice;

static Error *create_with(const Database *database, const char *name, LocaleChoice choice, SqlState *state) {
    const ServerRestore *restore = database->restore;
    // Another tool's dump does not say, so the database that it replaces is the best witness.
    const PostgresLocale *own = &database->facts.postgres.locale,
                         *locale = own->encoding ? own : &database->target_locale;
    const char *tablespace = database->facts.postgres.tablespace;
    auto_buffer Buffer sql = {0};
    add_option(&sql, "CREATE DATABASE %I TEMPLATE template0", name);
    add_option(&sql, " OWNER %I", database->owner);
    add_option(&sql, " ENCODING %L", locale->encoding);
    if (tablespace && !ownership_is_skipped(restore->task) && target_tablespace_is_usable(&restore->login, tablespace))
        add_option(&sql, " TABLESPACE %I", tablespace);
    if (choice == LOCALE_OF_SOURCE) add_locale(&sql, locale, restore->version);
    if (choice == LOCALE_C) buffer_add(&sql, " LC_COLLATE 'C' LC_CTYPE 'C'");
    return sql_attempt(restore->admin, sql.data, state);
}

static Error *create_like_source(Database *database, const char *name) {
    static const char LOCALE_REFUSED[] = "42809 22023 0A000 42601 42P17";
    SqlState state;
    auto_error Error *error = create_with(database, name, LOCALE_OF_SOURCE, &state);
    if (!sql_state_is(state, LOCALE_REFUSED)) return TAKE(error);
    if (!database->lacks_locale) database_note(database, "it gets the server's default locale: %s", error->message);
    database->lacks_locale = true;
    database_exempt(database, (EntryName){.aspect = ASPECT_LOCALE, .object = THE_DATABASE});
    auto_error Error *misfit = create_with(database, name, LOCALE_OF_SERVER, &state);
    return sql_state_is(state, LOCALE_REFUSED) ? create_with(database, name, LOCALE_C, &state) : TAKE(misfit);
}

Error *staging_database_create(Database *database) {
    TRY(staging_database_remove_leftovers(database));
    database->working_name =
        database->method == RESTORE_METHOD_STAGING ? helper_name(database, "restore") : text_copy(database->name);
    // If the answer is lost, the staging database may be there all the same. One with the final name may be another's.
    database->made = database->method == RESTORE_METHOD_STAGING;
    TRY(create_like_source(database, database->working_name));
    database->made = true;
    return NULL;
}

// A rename locks the database against new sessions, and then waits five seconds for the present ones to leave. So no
// pool can slip in again, and nothing has to be switched back if we are killed.
static Error *exchange(Database *database, const char *replaced) {
    ServerRestore *restore = database->restore;
    auto_connection PGconn *other = NULL;
    TRY(server_connect_anywhere(&restore->server, NULL, &other));
    // Statements sent together are one transaction.
    auto_free char *sql = SQL_FORMAT("ALTER DATABASE %I RENAME TO %I; ALTER DATABASE %I RENAME TO %I", database->name,
                                     replaced, database->working_name, database->name);
    auto_free char *eviction = SQL_FORMAT("SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE datname = %L "
                                          "AND usesysid IS NOT NULL AND datid IN "
                                          "(SELECT objid FROM pg_locks WHERE classid = 'pg_database'::regclass AND "
                                          "mode = 'AccessExclusiveLock' AND granted)",
                                          database->name);
    TRY(sql_send(restore->admin, sql));
    while (sql_is_busy(restore->admin) && !cancel_requested()) {
        error_free(sql_run(other, eviction, NULL, NULL));
        error_free(cancel_sleep(0.02));
    }
    return sql_finish(restore->admin, NULL);
}

Error *staging_database_publish(Database *database) {
    PQfinish(TAKE(database->load.session));
    if (!database->target.exists) {
        TRY(SQL_COMMAND(database->restore->admin, "ALTER DATABASE %I RENAME TO %I", database->working_name,
                        database->name));
        database->made = false;
        return NULL;
    }
    auto_free char *replaced = helper_name(database, "replaced");
    TRY(exchange(database, replaced));
    text_replace(&database->working_name, TAKE(replaced));
    return NULL;
}

void staging_database_discard(Database *database) {
    if (!database->made) return;
    auto_error Error *error = drop_database(database->restore, database->working_name);
    if (error)
        progress_warn("database %s is left for the next restore to drop: %s", database->working_name, error->message);
    database->made = false;
}
