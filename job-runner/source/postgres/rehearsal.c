#include "job-runner/source/postgres/postgres.h"

#include "common/time/clock.h"
#include "job-runner/report/progress.h"
#include "job-runner/source/postgres/census.h"
#include "job-runner/source/postgres/scratch_server.h"
#include "job-runner/source/postgres/tools.h"

#define DATABASE "holdfast_verify"
#define BOOLEAN_TYPE 16

typedef struct {
    Sink sink;
    Rehearsal *rehearsal;
    ScratchServer scratch;
    Process *loader;
    double started;
} RehearsalSink;

// Owners and grants are left out of the restore, but policies and user mappings name roles too.
static Error *create_database(const Server *server, const Json *facts) {
    auto_connection PGconn *connection = NULL;
    TRY(server_connect(server, "postgres", &connection));
    JSON_EACH(role, json_get(facts, "roles")) {
        if (!json_is(role, "", SCRATCH_SUPERUSER)) TRY(SQL_COMMAND(connection, "CREATE ROLE %I", json_text(role, "")));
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

static Error *run_check(PGconn *connection, const Json *check) {
    static const char HINT[] =
        "The restored data failed your own check: look at the source database, or correct the check.";
    auto_rows PGresult *rows = NULL;
    Error *error = sql_run(connection, json_text(check, "sql"), NULL, &rows);
    if (error_is(error, "QueryFailed")) return error_hint(error_recast(error, ERROR_PERMANENT, "CheckFailed"), HINT);
    if (error) return error;
    if (PQntuples(rows) != 1 || PQnfields(rows) != 1 || PQftype(rows, 0) != BOOLEAN_TYPE)
        return FAIL(ERROR_PERMANENT, "CheckFailed", "Write it like SELECT count(*) > 0 FROM orders.",
                    "it must return one boolean value");
    return text_equal(PQgetvalue(rows, 0, 0), "t")
               ? NULL
               : FAIL(ERROR_PERMANENT, "CheckFailed", HINT, "it did not return true");
}

static Error *compare_totals(const Json *facts, const Json *census) {
    if (!json_get(facts, "rows") || (json_integer(facts, "rows") == census_rows(census) &&
                                     json_integer(facts, "tables") == (int64_t)json_count(census)))
        return NULL;
    return error_new(ERROR_CORRUPT, "VerificationFailed",
                     "%zu tables and %lld rows were restored, but the source had %lld and %lld", json_count(census),
                     (long long)census_rows(census), (long long)json_integer(facts, "tables"),
                     (long long)json_integer(facts, "rows"));
}

static Error *loader_error(Error *error) {
    if (!error_is(error, "VerificationFailed")) return error;
    if (text_contains(error->message, "No space left"))
        return error_hint(error_recast(error, ERROR_PERMANENT, "DiskFull"),
                          "The scratch server needs room for the whole database: raise verify.scratchSize, or point "
                          "TMPDIR at a larger disk.");
    return error_hint(error, "If the dump needs an extension or a locale, use an image that has it.");
}

static Error *load(Sink *sink, const uint8_t *data, size_t length) {
    return loader_error(process_write(((RehearsalSink *)sink)->loader, data, length));
}

static Error *judge(Sink *sink) {
    RehearsalSink *self = (RehearsalSink *)sink;
    Rehearsal *rehearsal = self->rehearsal;
    TRY(loader_error(process_wait(self->loader)));
    rehearsal->seconds = clock_monotonic() - self->started;
    auto_connection PGconn *connection = NULL;
    TRY(server_connect(&self->scratch.server, DATABASE, &connection));
    auto_json Json *census = NULL;
    TRY(census_take(connection, &census));
    rehearsal->tables = (int64_t)json_count(census);
    rehearsal->rows = census_rows(census);
    TRY(rehearsal->census ? census_compare(rehearsal->census, census)
                          : compare_totals(json_get(rehearsal->artifact, "facts"), census));
    TRY(sql_run(connection, "RESET search_path", NULL, NULL));
    JSON_EACH(check, rehearsal->checks) {
        if (!json_get(check, "database") || json_is(check, "database", json_text(rehearsal->artifact, "name")))
            TRY(error_context(run_check(connection, check), "check \"%s\"", json_text(check, "name")));
    }
    return NULL;
}

static void release(Sink *sink) {
    RehearsalSink *self = (RehearsalSink *)sink;
    process_free(self->loader);
    scratch_server_stop(&self->scratch);
}

Error *postgres_open_rehearsal(Source *source, Rehearsal *rehearsal, Sink **sink) {
    (void)source;
    RehearsalSink *self = NEW(RehearsalSink);
    *self = (RehearsalSink){.sink = {load, judge, release, NULL}, .rehearsal = rehearsal};
    auto_sink Sink *owner = &self->sink;
    auto_tool Tool tool = {0};
    TRY(tool_find("pg_restore", tool_major_for(rehearsal->artifact), true, &tool));
    TRY(error_context(
        scratch_server_start(&self->scratch, (int)strtol(json_text(rehearsal->artifact, "serverVersion"), NULL, 10)),
        "scratch server"));
    const Json *facts = json_get(rehearsal->artifact, "facts");
    TRY(create_database(&self->scratch.server, facts));
    TRY(stand_in_for_missing_extensions(&self->scratch.server, facts));
    auto_strings Strings argv = {0};
    auto_strings Strings environment = {0};
    STRINGS_ADD(&argv, tool.path, "--exit-on-error", "--no-owner", "--no-privileges", "--no-tablespaces",
                "--no-security-labels", "--no-subscriptions");
    server_add_tool_login(&self->scratch.server, DATABASE, &argv, &environment);
    self->started = clock_monotonic();
    TRY(process_start(
        &(ProcessOptions){
            .argv = &argv, .environment = &environment, .failure_reason = "VerificationFailed", .feed = true},
        &self->loader));
    *sink = TAKE(owner);
    return NULL;
}
