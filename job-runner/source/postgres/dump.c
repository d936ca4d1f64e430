#include "job-runner/source/postgres/dump.h"

#include "common/base/encoding.h"
#include "common/spec/postgres_arguments.h"
#include "job-runner/report/progress.h"
#include "job-runner/source/files/archive.h"
#include "job-runner/source/postgres/fingerprint.h"
#include "job-runner/source/postgres/script.h"
#include "job-runner/stream/process.h"
#include "job-runner/stream/scratch.h"

extern const char SQL_PROPERTIES[];

#define DEFERRABLE_OPTION "serializable-deferrable"

enum { OLDEST_INSPECTED_VERSION = 100000, FULL_FLOAT_DIGITS = 1 };

// A session that sees the database as pg_dump's will.
typedef struct {
    Server server;
    PGconn *connection;
    PostgresArguments options;
    PostgresScope scope;
} Session;

static void session_close(Session *session) {
    PQfinish(session->connection);
    server_free(&session->server);
    postgres_arguments_free(&session->options);
    postgres_scope_free(&session->scope);
}

static const char *option_value(const Session *session, const char *name) {
    const char *value = NULL;
    VECTOR_EACH(option, &session->options) {
        if (text_equal(option->name, name)) value = option->value;
    }
    return value;
}

static Error *session_open(Source *source, const char *database, Session *session) {
    TRY(postgres_arguments_parse(&source->spec.postgres, &session->options));
    TRY(server_from_source(source, &session->server));
    TRY(server_connect(&session->server, database, &session->connection));
    auto_free char *limit = text_format("%llds", (long long)source->spec.postgres.lock_timeout.seconds);
    TRY(sql_run(session->connection, "SELECT set_config('lock_timeout', $1, false)", limit, NULL));
    if (option_value(session, "role"))
        TRY(SQL_COMMAND(session->connection, "SET ROLE %I", option_value(session, "role")));
    return scope_from_source(&source->spec.postgres, session->connection, &session->scope);
}

static Error *warn_of_omissions(const Session *session, const char *database) {
    auto_rows PGresult *rows = NULL;
    TRY(scope_query(session->connection, &session->scope, SQL_OMISSIONS, &rows));
    for (int i = 0; i < PQntuples(rows); i++) progress_warn("database \"%s\": %s", database, PQgetvalue(rows, i, 0));
    const char *digits = option_value(session, "extra-float-digits");
    if (digits && strtol(digits, NULL, 10) < FULL_FLOAT_DIGITS)
        progress_warn("--extra-float-digits=%s rounds every floating-point number in the backup", digits);
    return NULL;
}

// A server that only resembles PostgreSQL, or hides a catalog, may refuse our queries and still be dumped.
static bool is_refusal(const Error *error) {
    return error && error->class == ERROR_PERMANENT &&
           (error_is(error, REASON_QUERY_FAILED) || error_is(error, REASON_PERMISSION_DENIED));
}

Error *dump_inspect_database(Source *source, const char *database, ArtifactFacts *facts, int64_t *estimate) {
    CLEANUP(session_close) Session session = {0};
    auto_json Json *found = NULL;
    TRY(session_open(source, database, &session));
    auto_error Error *error = scope_query_json(session.connection, &session.scope, SQL_FACTS, &found);
    if (!error) error = warn_of_omissions(&session, database);
    if (error && !is_refusal(error) && PQserverVersion(session.connection) >= OLDEST_INSPECTED_VERSION)
        return TAKE(error);
    if (error)
        progress_warn("database \"%s\" is dumped without a %s: %s", database,
                      found ? "check of what pg_dump passes over" : "record of its locale, roles and extensions",
                      error->message);
    *estimate = json_integer(found, "estimate");
    if (found) json_set(found, "estimate", NULL);
    *facts = artifact_facts_read(found);
    facts->present = true;
    postgres_scope_assign(&facts->postgres.scope, &session.scope);
    return NULL;
}

static Error *explain_refusal(const Server *server, Error *error) {
    auto_free char *user = sql_identifier(json_text(server->settings, "user"));
    if (!error_is(error, REASON_DUMP_FAILED)) return error;
    if (text_contains(error->message, "permission denied for large object"))
        return error_hint(error_recast(error, ERROR_PERMANENT, REASON_PERMISSION_DENIED),
                          "pg_read_all_data does not cover large objects. Run ALTER ROLE %s SET lo_compat_privileges = "
                          "on, which also lets it change them, or GRANT SELECT ON LARGE OBJECT for each.",
                          user);
    if (text_contains(error->message, "row-level security"))
        return error_hint(error_recast(error, ERROR_PERMANENT, REASON_PERMISSION_DENIED),
                          "A table has row security. Run ALTER ROLE %s BYPASSRLS.", user);
    if (text_contains(error->message, "permission denied"))
        return error_hint(error_recast(error, ERROR_PERMANENT, REASON_PERMISSION_DENIED),
                          "Run GRANT pg_read_all_data TO %s, or leave out what the user may not read.", user);
    return error;
}

Error *dump_run_tool(const Source *source, const Server *server, const char *database, Strings *argv, Sink *out) {
    auto_strings Strings environment = {0};
    strings_take(argv, text_format("--lock-wait-timeout=%llds", (long long)source->spec.postgres.lock_timeout.seconds));
    server_add_tool_login(server, database, argv, &environment);
    ProcessOptions options = {.argv = argv, .environment = &environment, .failure_reason = REASON_DUMP_FAILED};
    return explain_refusal(server, process_run(&options, out));
}

// Parallel jobs can only write to a directory, which then streams as a tar.
static Error *dump_directory(const Source *source, const Server *server, const char *database, Strings *argv,
                             Sink *out) {
    auto_scratch Scratch scratch = {0};
    TRY(scratch_open(&scratch, false));
    STRINGS_ADD(argv, "--no-sync", "--file", scratch.path);
    strings_take(argv, text_format("--jobs=%lld", (long long)source->spec.postgres.jobs));
    TRY(dump_run_tool(source, server, database, argv, NULL));
    return tar_write(scratch.path, NULL, out, NULL);
}

// Puts text after the dump's title, which ends in the first empty line. It lives on the stack.
typedef struct {
    Sink sink;
    Sink *out;
    Buffer text;
    char previous;
} Insertion;

static Error *insertion_write(Sink *sink, const uint8_t *data, size_t length) {
    Insertion *self = (Insertion *)sink;
    for (size_t i = 0; self->text.length && i < length; self->previous = (char)data[i++]) {
        if (data[i] != '\n' || self->previous != '\n') continue;
        TRY(sink_write(self->out, data, i));
        TRY(sink_write(self->out, self->text.data, self->text.length));
        buffer_free(&self->text);
        return sink_write(self->out, data + i, length - i);
    }
    return sink_write(self->out, data, length);
}

static void insertion_free(Insertion *self) {
    buffer_free(&self->text);
}

static Error *describe_properties(const Session *session, const char *database, Buffer *comments) {
    auto_strings Strings statements = {0};
    strings_take(&statements, SQL_FORMAT("CREATE DATABASE %I;", database));
    TRY(sql_column(session->connection, SQL_PROPERTIES, database, &statements));
    VECTOR_EACH(statement, &statements) {
        bool is_grant = text_starts_with(*statement, "GRANT") || text_starts_with(*statement, "REVOKE");
        if (is_grant && session->scope.no_grants) continue;
        auto_free char *encoded = percent_encode(*statement, " \"'(),;=$:/");
        buffer_format(comments, "\n" PROPERTY_COMMENT "%s", encoded);
    }
    buffer_add(comments, "\n");
    return NULL;
}

static void add_each(Strings *argv, const char *option, const Strings *values) {
    VECTOR_EACH(value, values) {
        strings_take(argv, text_format("%s%s", option, *value));
    }
}

// A deferrable transaction cannot import a snapshot. The one that exported it has done the waiting.
static void add_extra_arguments(Strings *argv, const Source *source, const Session *session, bool imports_snapshot) {
    VECTOR_EACH(word, &source->spec.postgres.extra_args) {
        bool conflicts = false;
        VECTOR_EACH(option, &session->options) {
            conflicts |= imports_snapshot && option->word == *word && text_equal(option->name, DEFERRABLE_OPTION);
        }
        if (!conflicts) strings_add(argv, *word);
    }
}

static Error *run_pg_dump(Source *source, const Session *session, const DatabaseDump *dump, const char *snapshot,
                          Sink *out) {
    auto_strings Strings argv = {0};
    strings_add(&argv, source->tool);
    add_each(&argv, "--exclude-table=", &source->spec.postgres.exclude_tables);
    add_each(&argv, "--exclude-table-data=", &source->spec.postgres.exclude_table_data);
    add_extra_arguments(&argv, source, session, snapshot != NULL);
    if (dump->options) strings_add_all(&argv, (const char *const *)dump->options->items);
    bool directory = text_equal(dump->format, FORMAT_DIRECTORY);
    STRINGS_ADD(&argv, directory ? "-Fd" : text_equal(dump->format, FORMAT_PLAIN) ? "-Fp" : "-Fc", "-Z0");
    if (snapshot) STRINGS_ADD(&argv, "--snapshot", snapshot);
    if (directory) return dump_directory(source, &session->server, dump->database, &argv, out);
    CLEANUP(insertion_free) Insertion insertion = {.sink = {.write = insertion_write}, .out = out};
    bool embeds = dump->embeds_properties && !postgres_arguments_have(&session->options, "create");
    if (embeds) TRY(describe_properties(session, dump->database, &insertion.text));
    return dump_run_tool(source, &session->server, dump->database, &argv, embeds ? &insertion.sink : out);
}

// With several databases in one dump, the roles come with it.
static Error *add_roles(const Session *session, const DatabaseDump *dump) {
    Json *roles = NULL;
    if (!*dump->prefix) TRY(scope_query_json(session->connection, &session->scope, SQL_ROLES, &roles));
    json_set(fingerprint_details(dump->fingerprint), "roles", roles);
    return NULL;
}

Error *dump_database(Source *source, const DatabaseDump *dump, Sink *out) {
    CLEANUP(session_close) Session session = {0};
    if (!dump->fingerprint && !dump->embeds_properties) {
        TRY(server_from_source(source, &session.server));
        return run_pg_dump(source, &session, dump, NULL, out);
    }
    TRY(session_open(source, dump->database, &session));
    if (!dump->fingerprint) return run_pg_dump(source, &session, dump, NULL, out);
    CLEANUP(fingerprinting_free)
    Fingerprinting work = {.connection = session.connection,
                           .scope = &session.scope,
                           .prefix = dump->prefix,
                           .fingerprint = dump->fingerprint,
                           .deferrable = postgres_arguments_have(&session.options, DEFERRABLE_OPTION),
                           .given_snapshot = option_value(&session, "snapshot")};
    auto_free char *snapshot = NULL;
    auto_error Error *error = fingerprinting_begin(&work, &snapshot);
    if (error && !is_refusal(error)) return error_context(TAKE(error), "taking the fingerprint");
    TRY(run_pg_dump(source, &session, dump, error ? NULL : snapshot, out));
    if (!error) error = add_roles(&session, dump);
    if (!error) error = fingerprinting_end(&work);
    if (!is_refusal(error)) return error_context(TAKE(error), "taking the fingerprint");
    fingerprint_give_up(dump->fingerprint, error->message);
    return NULL;
}
