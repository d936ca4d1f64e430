// Loading a dump, for real or into a scratch server. MySQL's DDL knows no transactions.
#include "job-runner/source/mysql/client.h"

#include "common/base/cancel.h"
#include "common/base/log.h"
#include "common/time/clock.h"
#include "job-runner/source/census.h"
#include "job-runner/source/trial_server.h"

#define NAME_CHARACTERS "abcdefghijklmnopqrstuvwxyz0123456789_"
enum { DROP_SECONDS = 30 };

typedef struct {
    MySql server;
    const char *database;
    bool drop_unless_finished;
    TrialServer trial;
    Rehearsal *rehearsal;
    double started;
} Load;

static Error *run_on_database(const Load *self, const char *verb, const char *options) {
    auto_free char *name = mysql_identifier(self->database);
    auto_free char *sql =
        text_format("SET SESSION lock_wait_timeout = 60, foreign_key_checks = 0; %s %s %s", verb, name, options);
    return mysql_query(&self->server, NULL, sql, NULL);
}

static void load_free(void *context) {
    Load *self = context;
    if (self->drop_unless_finished) {
        SHIELD(DROP_SECONDS);
        auto_error Error *error = error_context(run_on_database(self, "DROP DATABASE", ""),
                                                "the half-restored database \"%s\" is left", self->database);
        log_failure(LEVEL_WARNING, error);
    }
    trial_server_close(&self->trial);
    mysql_close(&self->server);
    free(self);
}

static Error *create_database(const Load *self, const Json *artifact) {
    const char *character_set = json_text(artifact, "facts.characterSet"),
               *collation = json_text(artifact, "facts.collation");
    bool known = text_only(character_set, NAME_CHARACTERS) && text_only(collation, NAME_CHARACTERS);
    auto_free char *options =
        known ? text_format("CHARACTER SET %s COLLATE %s", character_set, collation) : text_copy("");
    return run_on_database(self, "CREATE DATABASE IF NOT EXISTS", options);
}

static Error *start_loading(const Load *self, const char *failure_reason, Sink **tail, Sink **sink) {
    auto_strings Strings argv = mysql_command(&self->server, self->server.client.path);
    STRINGS_ADD(&argv, "--batch", "--binary-mode", "--comments", "--local-infile=0");
    strings_take(&argv, text_format("--database=%s", self->database));
    TRY(process_sink(
        &(ProcessOptions){.argv = &argv, .environment = &self->server.environment, .failure_reason = failure_reason},
        sink));
    (*sink)->next = TAKE(*tail);
    return NULL;
}

static Error *survey(const MySql *server, const char *database, bool *exists, bool *holds_data) {
    auto_strings Strings cells = {0};
    auto_error Error *error =
        mysql_query(server, database,
                    "SELECT EXISTS (SELECT 1 FROM information_schema.tables WHERE BINARY table_schema = DATABASE()) "
                    "OR EXISTS (SELECT 1 FROM information_schema.routines WHERE BINARY routine_schema = DATABASE()) "
                    "OR EXISTS (SELECT 1 FROM information_schema.events WHERE BINARY event_schema = DATABASE())",
                    &cells);
    *exists = !error;
    *holds_data = strings_contain(&cells, "1");
    return error_is(error, "DatabaseNotFound") ? NULL : TAKE(error);
}

Error *mysql_check_target(Source *source, const RestoreRequest *request) {
    auto_mysql MySql server = {0};
    TRY(mysql_open(source, &server));
    bool exists = false, holds_data = false;
    TRY(survey(&server, request->name, &exists, &holds_data));
    return holds_data && !request->overwrite ? target_not_empty("database", request->name) : NULL;
}

static Error *keep_database(void *context) {
    ((Load *)context)->drop_unless_finished = false;
    return NULL;
}

// Another tool's dump does not say what they were, so the database that it replaces is the best witness.
static Error *inherit_defaults(const Load *self, Json *facts) {
    if (json_get(facts, "collation")) return NULL;
    auto_strings Strings cells = {0};
    TRY(mysql_query(&self->server, self->database, "SELECT @@character_set_database, @@collation_database", &cells));
    if (cells.count != 2) return NULL;
    json_set_string(facts, "characterSet", cells.items[0]);
    json_set_string(facts, "collation", cells.items[1]);
    return NULL;
}

Error *mysql_open_restore(Source *source, const RestoreRequest *request, Sink **sink) {
    Load *self = NEW(Load);
    self->database = request->name;
    auto_sink Sink *tail = action_sink(keep_database, load_free, self);
    TRY(mysql_open(source, &self->server));
    bool exists = false, holds_data = false;
    TRY(survey(&self->server, request->name, &exists, &holds_data));
    if (holds_data && !request->overwrite) return target_not_empty("database", request->name);
    auto_json Json *artifact = json_copy(request->artifact);
    if (holds_data) TRY(inherit_defaults(self, json_ensure_object(artifact, "facts")));
    if (holds_data) TRY(run_on_database(self, "DROP DATABASE", "")); // grants on it outlive this
    TRY(create_database(self, artifact));
    self->drop_unless_finished = !exists;
    return start_loading(self, "RestoreFailed", &tail, sink);
}

static char *find_installer(void) {
    char *installer = program_find("mariadb-install-db");
    return installer ? installer : program_find("mysql_install_db");
}

Error *mysql_find_trial_tools(const ToolFamily *family, const char *version, Tool *daemon) {
    return tool_find(family, family == &MARIADB_FAMILY ? "mariadbd mysqld" : "mysqld", version, TOOL_EXACT, daemon);
}

static Error *probe(void *context) {
    Error *error = mysql_query(&((Load *)context)->server, NULL, "SELECT 1", NULL);
    return error_is(error, "QueryFailed") ? error_recast(error, ERROR_TRANSIENT, "Unreachable") : error;
}

static Error *start_scratch_server(Load *self) {
    auto_tool Tool daemon = {0};
    TRY(mysql_find_trial_tools(self->server.family, self->server.version, &daemon));
    TRY(scratch_open(&self->trial.directory, true));
    const char *directory = self->trial.directory.path;
    auto_free char *data = text_format("--datadir=%s/data", directory);
    auto_free char *socket = text_format("--socket=%s/socket", directory);
    auto_free char *temporary = text_format("--tmpdir=%s", directory);
    auto_free char *installer = find_installer();
    auto_strings Strings argv = {0};
    if (mysql_is_mariadb(&self->server))
        STRINGS_ADD(&argv, installer ? installer : "mariadb-install-db", "--no-defaults",
                    "--auth-root-authentication-method=normal", "--skip-test-db", "--skip-name-resolve");
    else
        STRINGS_ADD(&argv, daemon.path, "--no-defaults", "--initialize-insecure");
    STRINGS_ADD(&argv, data, temporary, "--innodb-buffer-pool-size=32M", "--innodb-flush-log-at-trx-commit=0");
    TRY(trial_server_run(&self->trial, &argv));
    strings_free(&argv);
    STRINGS_ADD(&argv, daemon.path, "--no-defaults", data, socket, temporary, "--skip-networking", "--skip-log-bin",
                "--event-scheduler=OFF", "--performance-schema=OFF", "--max-allowed-packet=1G",
                "--innodb-buffer-pool-size=32M", "--innodb-flush-log-at-trx-commit=0", "--loose-mysqlx=OFF",
                "--pid-file=pid");
    STRINGS_ADD(&self->server.login, "--protocol=SOCKET", socket, "--user=root");
    strings_add(&self->server.environment, "MYSQL_PWD=");
    return trial_server_start(&self->trial, &argv, probe, self);
}

static Error *ask(void *context, const char *sql, char **value) {
    const Load *self = context;
    auto_strings Strings cells = {0};
    TRY(mysql_query(&self->server, self->database, sql, &cells));
    *value = cells.count == 1 ? text_copy(cells.items[0]) : NULL;
    return NULL;
}

static Error *judge(void *context) {
    Load *self = context;
    self->rehearsal->seconds = clock_monotonic() - self->started;
    auto_json Json *census = NULL;
    TRY(mysql_census(&self->server, self->database, &census));
    return census_judge(self->rehearsal, census, ask, self);
}

Error *mysql_open_rehearsal(Source *source, Rehearsal *rehearsal, Sink **sink) {
    const Json *artifact = rehearsal->artifact;
    Load *self = NEW(Load);
    *self = (Load){.database = json_text(artifact, "name"), .rehearsal = rehearsal};
    self->server.family = json_is(artifact, "family", MARIADB_FAMILY.family) ? &MARIADB_FAMILY : &MYSQL_FAMILY;
    self->server.version = text_copy(json_text(artifact, "serverVersion"));
    auto_sink Sink *tail = NULL;
    TRY(mysql_open_check(source, artifact, &tail));
    tail->next = action_sink(judge, load_free, self);
    TRY(mysql_find_client(&self->server));
    TRY(start_scratch_server(self));
    TRY(create_database(self, artifact));
    self->started = clock_monotonic();
    return start_loading(self, "VerificationFailed", &tail, sink);
}
