// Three ways in, each of which changes the target in one step or not at all:
// - a new database, or any parallel restore: into a staging database, which is then renamed;
// - an empty database: pg_restore in one transaction;
// - a database with data: one psql transaction that clears it and then runs pg_restore's script.
#include "job-runner/source/postgres/postgres.h"

#include "common/base/file.h"
#include "job-runner/report/progress.h"
#include "job-runner/source/postgres/target.h"
#include "job-runner/source/postgres/tools.h"
#include "job-runner/stream/process.h"
#include "job-runner/stream/scratch.h"

#include <fcntl.h>
#include <unistd.h>

// Not pg_restore --clean: that spares whatever was made after the backup, and fails if it depends on what was there.
// The lock timeout keeps a waiting restore from stalling the application without end.
static const char CLEAR_DATABASE[] =
    "BEGIN; SET search_path = pg_catalog; SET client_min_messages = error; SET lock_timeout = '60s'; "
    "SET statement_timeout = 0; DO $clear$ DECLARE command text; BEGIN "
    "FOR command IN SELECT format(form, name) FROM ("
    "  SELECT 1, 'DROP EVENT TRIGGER IF EXISTS %I', evtname FROM pg_event_trigger x WHERE" NO_EXTENSION
    "  UNION SELECT 2, 'DROP PUBLICATION %I', pubname FROM pg_publication "
    "  UNION SELECT 2, 'DROP SERVER %I CASCADE', srvname FROM pg_foreign_server x WHERE" NO_EXTENSION
    "  UNION SELECT 3, 'DROP FOREIGN DATA WRAPPER %I CASCADE', fdwname "
    "    FROM pg_foreign_data_wrapper x WHERE" NO_EXTENSION
    "  UNION SELECT 4, 'DROP SCHEMA IF EXISTS %I CASCADE', n.nspname FROM" USER_SCHEMAS
    ") AS steps (step, form, name) ORDER BY step LOOP EXECUTE command; END LOOP; "
    "PERFORM lo_unlink(oid) FROM pg_largeobject_metadata; "
    // A dump expects the public schema as initdb makes it.
    "IF current_setting('server_version_num')::int >= 150000 "
    "THEN CREATE SCHEMA public AUTHORIZATION pg_database_owner; GRANT USAGE ON SCHEMA public TO PUBLIC; "
    "ELSE CREATE SCHEMA public; GRANT ALL ON SCHEMA public TO PUBLIC; END IF; "
    "COMMENT ON SCHEMA public IS 'standard public schema'; END $clear$";

typedef struct {
    Sink sink;
    Target target;
    Strings argv, environment; // of pg_restore
    Process *reader, *executor;
    int spool; // an unnamed file, for a parallel restore
} Restore;

static ProcessOptions reader_options(const Restore *self) {
    return (ProcessOptions){.argv = &self->argv, .environment = &self->environment, .failure_reason = "RestoreFailed"};
}

static Error *explain(Restore *self, Error *error) {
    if (!error_is(error, "RestoreFailed")) return error;
    // When psql gives up, pg_restore dies of the broken pipe and has nothing to say. With its input gone and no COMMIT
    // read, psql ends either way.
    Error *cause = self->executor ? process_wait(self->executor) : NULL;
    if (cause) {
        error_free(error);
        error = cause;
    }
    error->class = ERROR_PERMANENT;
    if (text_contains(error->message, "max_locks_per_transaction"))
        return error_hint(
            error,
            "There are too many tables for one transaction: restore under a new name, or with more than one job.");
    return error_hint(error, "The target is as it was. Remove the cause and restore again.");
}

static Error *restore_write(Sink *sink, const uint8_t *data, size_t length) {
    Restore *self = (Restore *)sink;
    if (self->spool >= 0) return file_write_all(self->spool, data, length, scratch_root());
    return explain(self, process_write(self->reader, data, length));
}

static Error *restore_finish(Sink *sink) {
    Restore *self = (Restore *)sink;
    if (self->spool >= 0) {
        ProcessOptions options = reader_options(self);
        options.input = self->spool;
        TRY(process_start(&options, &self->reader));
    }
    TRY(explain(self, process_wait(self->reader)));
    if (self->executor) TRY(explain(self, process_wait(self->executor)));
    return self->target.staging ? target_promote_staging(&self->target) : NULL;
}

static void restore_release(Sink *sink) {
    Restore *self = (Restore *)sink;
    process_free(self->executor);
    process_free(self->reader);
    target_close(&self->target);
    close_at(&self->spool);
    strings_free(&self->argv);
    strings_free(&self->environment);
}

// Workers need a file to seek in, and a database that nobody sees half filled.
static Error *try_parallel(Restore *self) {
    const RestoreRequest *request = self->target.request;
    auto_free char *obstacle = NULL;
    TRY(target_swap_obstacle(&self->target, &obstacle));
    int64_t size = json_integer(request->artifact, "size");
    if (!obstacle && scratch_free_space() < size + size / 20)
        obstacle = text_format("%s has no room for %s", scratch_root(), size_label(size).text);
    if (!obstacle && (self->spool = open(scratch_root(), O_TMPFILE | O_RDWR | O_CLOEXEC, 0600)) < 0)
        obstacle = text_format("no file can be made in %s", scratch_root());
    if (obstacle) {
        progress_warn("database \"%s\" is restored by one job, because %s", request->name, obstacle);
        return NULL;
    }
    strings_take(&self->argv, text_format("--jobs=%lld", (long long)request->jobs));
    strings_add(&self->argv, "/proc/self/fd/0");
    return NULL;
}

static Error *start_overwrite(Restore *self, int major) {
    auto_tool Tool psql = {0};
    TRY(tool_find("psql", major, true, &psql));
    STRINGS_ADD(&self->argv, "--single-transaction", "--file=-");
    ProcessOptions options = reader_options(self);
    options.feed = options.capture = true;
    TRY(process_start(&options, &self->reader));
    auto_strings Strings argv = {0};
    // Not psql's own --single-transaction, which commits at any end of input. The only COMMIT is the script's last
    // line.
    STRINGS_ADD(&argv, psql.path, "--no-psqlrc", "--quiet", "--output=/dev/null", "--set=ON_ERROR_STOP=1", "--command",
                CLEAR_DATABASE, "--file=-");
    server_add_tool_login(&self->target.server, self->target.request->name, &argv, &self->environment);
    return process_start(&(ProcessOptions){.argv = &argv,
                                           .environment = &self->environment,
                                           .failure_reason = "RestoreFailed",
                                           .upstream = self->reader},
                         &self->executor);
}

static Error *start(Restore *self) {
    Target *target = &self->target;
    auto_tool Tool tool = {0};
    auto_error Error *no_match =
        tool_find("pg_restore", (int)larger(target->major, tool_major_for(target->request->artifact)), true, &tool);
    if (no_match) TRY(tool_find("pg_restore", tool_major_for(target->request->artifact), true, &tool));
    bool keep_ownership = false;
    TRY(target_keeps_ownership(target, &keep_ownership));
    STRINGS_ADD(&self->argv, tool.path, "--exit-on-error", "--no-subscriptions");
    if (!keep_ownership) STRINGS_ADD(&self->argv, "--no-owner", "--no-privileges", "--no-tablespaces");
    if (target->request->jobs > 1) TRY(try_parallel(self));
    if (!target->exists || self->spool >= 0)
        TRY(target_create_staging(target, keep_ownership));
    else if (target->holds_data)
        return start_overwrite(self, tool.major);
    else
        strings_add(&self->argv, "--single-transaction");
    server_add_tool_login(&target->server, target->staging ? target->staging : target->request->name, &self->argv,
                          &self->environment);
    ProcessOptions options = reader_options(self);
    options.feed = true;
    return self->spool >= 0 ? NULL : process_start(&options, &self->reader);
}

Error *postgres_check_target(Source *source, const RestoreRequest *request) {
    auto_target Target target = {0};
    return target_open(source, request, &target);
}

Error *postgres_open_restore(Source *source, const RestoreRequest *request, Sink **sink) {
    Restore *self = NEW(Restore);
    *self = (Restore){.sink = {restore_write, restore_finish, restore_release, NULL}, .spool = -1};
    auto_sink Sink *owner = &self->sink;
    TRY(target_open(source, request, &self->target));
    TRY(start(self));
    *sink = TAKE(owner);
    return NULL;
}
