// Three ways in, each of which changes the target in one step or not at all:
// - a new database, or any parallel restore: into a staging database, which is then renamed;
// - an empty database: in one transaction;
// - a database with data: in one transaction that clears it first.
#include "job-runner/source/postgres/load.h"

#include "job-runner/report/progress.h"
#include "job-runner/source/postgres/target.h"
#include "job-runner/stream/scratch.h"

// Not pg_restore --clean: that spares whatever was made after the backup, and fails if it depends on what was there.
// The lock timeout keeps a waiting restore from stalling the application without end.
const char POSTGRES_CLEAR_DATABASE[] =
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

static Error *promote(void *target) {
    return ((Target *)target)->staging ? target_promote_staging(target) : NULL;
}

static void release(void *target) {
    target_close(target);
    free(target);
}

// Workers need a file to seek in, and a database that nobody sees half filled.
static Error *choose_jobs(Target *target, int64_t *jobs) {
    const RestoreRequest *request = target->request;
    *jobs = 1;
    if (request->jobs == 1) return NULL;
    auto_free char *obstacle = NULL;
    TRY(target_swap_obstacle(target, &obstacle));
    int64_t size = json_integer(request->artifact, "size");
    if (!obstacle && json_is(request->artifact, "format", FORMAT_PLAIN)) obstacle = text_copy("it is plain SQL");
    if (!obstacle && scratch_free_space() < size + size / 20)
        obstacle = text_format("%s has no room for %s", scratch_root(), size_label(size).text);
    if (obstacle)
        progress_warn("database \"%s\" is restored by one job, because %s", request->name, obstacle);
    else
        *jobs = request->jobs;
    return NULL;
}

Error *postgres_check_target(Source *source, const RestoreRequest *request) {
    if (postgres_is_server_wide(request->artifact)) return postgres_check_server(source, request);
    auto_target Target target = {0};
    auto_tool Tool restorer = {0};
    auto_tool Tool psql = {0};
    TRY(target_open(source, request, &target));
    return load_find_tools(request->artifact, server_version(target.admin).text, &restorer, &psql);
}

Error *postgres_open_restore(Source *source, const RestoreRequest *request, Sink **sink) {
    if (postgres_is_server_wide(request->artifact)) return postgres_open_server_restore(source, request, sink);
    Target *target = NEW(Target);
    auto_sink Sink *chain = action_sink(promote, release, target);
    TRY(target_open(source, request, target));
    Label version = server_version(target->admin);
    auto_strings Strings flags = {0};
    LoadOptions options = {.artifact = request->artifact,
                           .version = version.text,
                           .failure_reason = "RestoreFailed",
                           .server = &target->server,
                           .flags = &flags};
    bool keep_ownership = true;
    if (!json_is(request->artifact, "format", FORMAT_PLAIN)) TRY(target_keeps_ownership(target, &keep_ownership));
    strings_add(&flags, "--no-subscriptions");
    if (!keep_ownership) STRINGS_ADD(&flags, "--no-owner", "--no-privileges", "--no-tablespaces");
    TRY(choose_jobs(target, &options.jobs));
    if (!target->exists || options.jobs > 1)
        TRY(target_create_staging(target, keep_ownership));
    else
        options.prelude = target->holds_data ? POSTGRES_CLEAR_DATABASE : JUST_BEGIN;
    options.database = target->staging ? target->staging : request->name;
    TRY(load_open(&options, &chain));
    *sink = TAKE(chain);
    return NULL;
}
