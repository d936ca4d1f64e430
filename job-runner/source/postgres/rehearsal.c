#include "job-runner/source/postgres/load.h"

#include "common/base/file.h"
#include "common/time/clock.h"
#include "job-runner/report/progress.h"
#include "job-runner/source/census.h"
#include "job-runner/source/trial_server.h"

#include <pwd.h>
#include <signal.h>
#include <unistd.h>

#define DATABASE "holdfast_verify"
#define SUPERUSER "holdfast_verify"

// Nothing here has to survive a crash, and the pod's memory is shared with the runner.
static const char *const SETTINGS[] = {"listen_addresses=",
                                       "port=5432",
                                       "fsync=off",
                                       "synchronous_commit=off",
                                       "full_page_writes=off",
                                       "wal_level=minimal",
                                       "max_wal_senders=0",
                                       "max_wal_size=256MB",
                                       "autovacuum=off",
                                       "jit=off",
                                       "shared_buffers=32MB",
                                       "maintenance_work_mem=32MB",
                                       "max_connections=10",
                                       "max_locks_per_transaction=1024",
                                       "dynamic_shared_memory_type=mmap",
                                       "log_min_messages=fatal",
                                       "allow_in_place_tablespaces=on"};

typedef struct {
    Rehearsal *rehearsal;
    TrialServer trial;
    Server server;
    PGconn *connection; // to the restored database, while it is judged
    double started;
} Trial;

static void trial_free(void *context) {
    Trial *self = context;
    PQfinish(self->connection);
    trial_server_close(&self->trial);
    server_free(&self->server);
    free(self);
}

// initdb refuses a uid with no name, and pods often run under one.
static Error *lend_user_name(TrialServer *trial) {
    if (getpwuid(geteuid())) return NULL;
    auto_free char *users = scratch_path(&trial->directory, "passwd");
    auto_free char *entry =
        text_format("holdfast:x:%u:%u::%s:/bin/false\n", geteuid(), getegid(), trial->directory.path);
    STRINGS_ADD(&trial->environment, "LD_PRELOAD=libnss_wrapper.so", "NSS_WRAPPER_GROUP=/dev/null");
    strings_take(&trial->environment, text_format("NSS_WRAPPER_PASSWD=%s", users));
    return file_replace(users, entry);
}

static Error *probe(void *server) {
    auto_connection PGconn *connection = NULL;
    return server_connect(server, "postgres", &connection);
}

static Error *start_server(Trial *self, const char *version) {
    auto_tool Tool initdb = {0};
    auto_tool Tool postgres = {0};
    TRY(tool_find(&POSTGRES_FAMILY, "initdb", version, TOOL_EXACT, &initdb));
    TRY(tool_find(&POSTGRES_FAMILY, "postgres", version, TOOL_EXACT, &postgres));
    TRY(scratch_open(&self->trial.directory, true));
    TRY(lend_user_name(&self->trial));
    self->trial.stop_signal = SIGQUIT; // the immediate shutdown, which still frees its shared memory
    const char *directory = self->trial.directory.path;
    auto_free char *data = scratch_path(&self->trial.directory, "data");
    auto_strings Strings argv = {0};
    STRINGS_ADD(&argv, initdb.path, "--pgdata", data, "--username", SUPERUSER, "--auth=trust", "--no-sync",
                "--locale=C", "--encoding=UTF8");
    TRY(trial_server_run(&self->trial, &argv));
    strings_free(&argv);
    STRINGS_ADD(&argv, postgres.path, "-D", data, "-k", directory);
    for (size_t i = 0; i < LENGTH(SETTINGS); i++) STRINGS_ADD(&argv, "-c", SETTINGS[i]);
    // The empty values keep PGHOSTADDR and PGOPTIONS, meant for the source, from redirecting or restricting us.
    self->server.settings = json_build("{'host':%s,'hostaddr':'','port':'5432','user':'" SUPERUSER
                                       "','options':'','target_session_attrs':'any','channel_binding':'disable'}",
                                       directory);
    return trial_server_start(&self->trial, &argv, probe, &self->server);
}

// Plain SQL names owners and tablespaces, and in every format policies and user mappings name roles.
static Error *create_database(PGconn *connection, const Json *facts) {
    JSON_EACH(role, json_get(facts, "roles")) {
        if (!json_is(role, "", SUPERUSER)) TRY(SQL_COMMAND(connection, "CREATE ROLE %I", json_text(role, "")));
    }
    JSON_EACH(space, json_get(facts, "tablespaces")) {
        TRY(SQL_COMMAND(connection, "CREATE TABLESPACE %I LOCATION ''", json_text(space, "")));
    }
    return SQL_COMMAND(connection, "CREATE DATABASE " DATABASE " TEMPLATE template0 ENCODING %L",
                       json_text(facts, "encoding"));
}

// Extensions such as pgaudit or a cloud's own hold no data and are rarely installed here. A bare catalog row makes
// the dump's CREATE EXTENSION IF NOT EXISTS pass, while anything that really depends on one still fails.
static Error *stand_in_for_missing_extensions(const Server *server, const Json *facts) {
    static const char INSERT[] =
        "INSERT INTO pg_extension (oid, extname, extowner, extnamespace, extrelocatable, extversion) "
        "SELECT (SELECT max(oid::int8) + 1 FROM pg_extension)::oid, $1::name, 10, 'pg_catalog'::regnamespace, false, "
        "'0' "
        "WHERE NOT EXISTS (SELECT FROM pg_available_extensions WHERE name = $1::name) RETURNING extname";
    auto_connection PGconn *connection = NULL;
    TRY(server_connect(server, DATABASE, &connection));
    JSON_EACH(extension, json_get(facts, "extensions")) {
        auto_free char *missing = NULL;
        TRY(sql_value(connection, INSERT, json_text(extension, ""), &missing));
        if (missing)
            progress_warn("the scratch server lacks extension %s, so the trial restore goes without it", missing);
    }
    return NULL;
}

static Error *ask(void *connection, const char *sql, char **value) {
    auto_rows PGresult *rows = NULL;
    TRY(sql_run(connection, sql, NULL, &rows));
    enum { BOOLEAN_TYPE = 16 };
    *value = PQntuples(rows) == 1 && PQnfields(rows) == 1 && PQftype(rows, 0) == BOOLEAN_TYPE
                 ? text_copy(PQgetvalue(rows, 0, 0))
                 : NULL;
    return NULL;
}

// Each database of a whole server is dumped in a snapshot of its own, which we cannot share: the counts are only told.
static Error *count_all_databases(const Trial *self, Json *census) {
    JSON_EACH(name, json_get(self->rehearsal->artifact, "facts.databases")) {
        auto_connection PGconn *connection = NULL;
        auto_json Json *tables = NULL;
        TRY(server_connect(&self->server, json_text(name, ""), &connection));
        TRY(postgres_census(connection, NULL, &tables));
        JSON_EACH(table, tables) {
            cJSON_AddNumberToObject(census, table->string, table->valuedouble);
        }
    }
    return census_judge(self->rehearsal, census, NULL, NULL);
}

static Error *judge(void *context) {
    Trial *self = context;
    self->rehearsal->seconds = clock_monotonic() - self->started;
    auto_json Json *census = NULL;
    if (postgres_is_server_wide(self->rehearsal->artifact)) return count_all_databases(self, census = json_object());
    TRY(server_connect(&self->server, DATABASE, &self->connection));
    TRY(postgres_census(self->connection, NULL, &census));
    TRY(sql_run(self->connection, "RESET search_path", NULL, NULL));
    return census_judge(self->rehearsal, census, ask, self->connection);
}

Error *postgres_open_rehearsal(Source *source, Rehearsal *rehearsal, Sink **sink) {
    (void)source;
    const Json *artifact = rehearsal->artifact;
    const char *version = json_text(artifact, "serverVersion");
    bool server_wide = postgres_is_server_wide(artifact);
    Trial *self = NEW(Trial);
    self->rehearsal = rehearsal;
    auto_sink Sink *chain = action_sink(judge, trial_free, self);
    TRY(start_server(self, version));
    auto_connection PGconn *connection = NULL;
    TRY(server_connect(&self->server, "postgres", &connection));
    if (!server_wide) TRY(create_database(connection, json_get(artifact, "facts")));
    if (!server_wide) TRY(stand_in_for_missing_extensions(&self->server, json_get(artifact, "facts")));
    auto_strings Strings flags = {0};
    STRINGS_ADD(&flags, "--no-owner", "--no-privileges", "--no-tablespaces", "--no-security-labels",
                "--no-subscriptions");
    self->started = clock_monotonic();
    TRY(load_open(&(LoadOptions){.artifact = artifact,
                                 .version = version,
                                 .failure_reason = "VerificationFailed",
                                 .server = &self->server,
                                 .database = server_wide ? "postgres" : DATABASE,
                                 .flags = &flags},
                  &chain));
    if (server_wide) TRY(postgres_spare_globals(connection, true, &chain));
    *sink = TAKE(chain);
    return NULL;
}
