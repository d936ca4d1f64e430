#include "job-runner/source/postgres/load.h"

#include "common/base/file.h"
#include "job-runner/source/files/archive.h"
#include "job-runner/stream/process.h"
#include "job-runner/stream/scratch.h"
#include "job-runner/stream/sniffer.h"

enum { PREAMBLE_SIZE = 1024 };

typedef struct {
    Sink sink;
    const char *failure_reason;
    Strings restorer_argv, psql_argv, environment; // either program may have no part
    Process *restorer, *psql;
    bool needs_commit;
    // For what pg_restore must have whole before it starts.
    int spool;
    Scratch directory;
    TarReading unpacking;
} Loader;

static Error *find_reader(const char *name, const Json *artifact, const char *version, Tool *tool) {
    const char *written_by = json_text(artifact, "toolVersion");
    // A tool reads no newer dump, and its script may not suit an older server.
    bool newer_server = version_rank(version, 1) > version_rank(written_by, 1);
    auto_error Error *error = tool_find(&POSTGRES_FAMILY, name, newer_server ? version : written_by, TOOL_EXACT, tool);
    return error && !newer_server ? TAKE(error)
           : error                ? tool_find(&POSTGRES_FAMILY, name, written_by, TOOL_OR_NEWER, tool)
                                  : NULL;
}

Error *load_find_tools(const Json *artifact, const char *version, Tool *restorer, Tool *psql) {
    TRY(find_reader("pg_restore", artifact, version, restorer));
    return find_reader("psql", artifact, version, psql);
}

static Error *start(Loader *self, bool streamed) {
    ProcessOptions options = {.argv = &self->restorer_argv,
                              .environment = &self->environment,
                              .failure_reason = self->failure_reason,
                              .feed = streamed,
                              .capture = self->psql_argv.count > 0,
                              .input = self->spool >= 0 ? self->spool : 0};
    if (self->restorer_argv.count) TRY(process_start(&options, &self->restorer));
    if (!self->psql_argv.count) return NULL;
    return process_start(&(ProcessOptions){.argv = &self->psql_argv,
                                           .environment = &self->environment,
                                           .failure_reason = self->failure_reason,
                                           .feed = !self->restorer,
                                           .upstream = self->restorer},
                         &self->psql);
}

// When psql gives up, pg_restore dies of the broken pipe and has nothing to say. With its input gone and no COMMIT
// read, psql ends either way.
static Error *true_cause(Loader *self, Error *error) {
    if (!error_is(error, self->failure_reason)) return error;
    Error *cause = self->psql && self->restorer ? process_wait(self->psql) : NULL;
    if (cause) error_free(error);
    error = cause ? cause : error;
    if (error && text_contains(error->message, "max_locks_per_transaction"))
        error_hint(
            error,
            "There are too many tables for one transaction: restore under a new name, or with more than one job.");
    return error;
}

static Error *loader_write(Sink *sink, const uint8_t *data, size_t length) {
    Loader *self = (Loader *)sink;
    if (self->spool >= 0) return file_write_all(self->spool, data, length, scratch_root());
    return true_cause(self, process_write(self->restorer ? self->restorer : self->psql, data, length));
}

static Error *loader_finish(Sink *sink) {
    static const char COMMIT[] = "\nCOMMIT;\n";
    Loader *self = (Loader *)sink;
    if (!self->restorer && !self->psql) TRY(start(self, false));
    if (self->needs_commit) TRY(loader_write(sink, (const uint8_t *)COMMIT, strlen(COMMIT)));
    if (self->restorer) TRY(true_cause(self, process_wait(self->restorer)));
    return self->psql ? true_cause(self, process_wait(self->psql)) : NULL;
}

static void loader_release(Sink *sink) {
    Loader *self = (Loader *)sink;
    process_free(self->psql);
    process_free(self->restorer);
    close_at(&self->spool);
    scratch_close(&self->directory);
    strings_free(&self->restorer_argv);
    strings_free(&self->psql_argv);
    strings_free(&self->environment);
}

static Error *compose(Loader *self, const LoadOptions *options) {
    auto_tool Tool restorer = {0};
    auto_tool Tool psql = {0};
    TRY(load_find_tools(options->artifact, options->version, &restorer, &psql));
    bool script = text_ends_with(json_text(options->artifact, "format"), "sql");
    bool through_psql = script || (options->prelude && !text_equal(options->prelude, JUST_BEGIN));
    if (!script) {
        STRINGS_ADD(&self->restorer_argv, restorer.path, "--exit-on-error");
        if (options->flags) strings_add_all(&self->restorer_argv, (const char *const *)options->flags->items);
        if (options->prelude) strings_add(&self->restorer_argv, "--single-transaction");
        if (options->jobs > 1) strings_take(&self->restorer_argv, text_format("--jobs=%lld", (long long)options->jobs));
        // Reading alone is not --list, which stops after the table of contents and so passes a dump that is cut.
        if (through_psql || !options->server)
            strings_add(&self->restorer_argv, through_psql ? "--file=-" : "--file=/dev/null");
    }
    if (through_psql) {
        // Not psql's own --single-transaction, which commits at any end of input. The only COMMIT is the last line.
        STRINGS_ADD(&self->psql_argv, psql.path, "--no-psqlrc", "--quiet", "--output=/dev/null",
                    "--set=ON_ERROR_STOP=1", "--set=VERBOSITY=terse");
        if (options->prelude) STRINGS_ADD(&self->psql_argv, "--command", options->prelude);
        strings_add(&self->psql_argv, "--file=-");
    }
    self->needs_commit = script && options->prelude;
    if (options->server)
        server_add_tool_login(options->server, options->database,
                              through_psql ? &self->psql_argv : &self->restorer_argv, &self->environment);
    return NULL;
}

// psql takes a script that is cut between two statements for a whole one.
static void add_trailer_check(const Json *artifact, Sink **chain) {
    Sink *check = postgres_is_server_wide(artifact) ? TEXT_TRAILER_SINK("database cluster dump complete")
                                                    : TEXT_TRAILER_SINK("database dump complete");
    check->next = *chain;
    *chain = check;
}

// Other tools often dump with a pg_dump newer than the server, which then does not know this harmless setting.
static Error *mute_newer_setting(const Buffer *head, void *context, Sink **chain) {
    (void)context, (void)chain;
    char *line = head->data ? strstr(head->data, "\nSET transaction_timeout = 0;\n") : NULL;
    if (line && line < head->data + PREAMBLE_SIZE) memset(line + 1, '-', 2);
    return NULL;
}

Error *load_open(const LoadOptions *options, Sink **chain) {
    const Json *artifact = options->artifact;
    bool script = text_ends_with(json_text(artifact, "format"), "sql");
    if (script && !options->server) {
        add_trailer_check(artifact, chain);
        return NULL;
    }
    Loader *self = NEW(Loader);
    *self = (Loader){.sink = {loader_write, loader_finish, loader_release, *chain},
                     .failure_reason = options->failure_reason,
                     .spool = -1};
    *chain = &self->sink;
    TRY(compose(self, options));
    if (json_is(artifact, "format", FORMAT_DIRECTORY)) {
        TRY(scratch_open(&self->directory, false));
        strings_add(&self->restorer_argv, self->unpacking.directory = self->directory.path);
        return reader_sink(tar_read, &self->unpacking, TAKE(*chain), chain);
    }
    if (script && json_is(artifact, "toolVersion", ANY_TOOL_VERSION))
        *chain = sniffing_sink(PREAMBLE_SIZE, mute_newer_setting, NULL, *chain);
    if (script) add_trailer_check(artifact, chain);
    if (script || options->jobs <= 1) return start(self, true);
    strings_add(&self->restorer_argv, SPOOL_PATH);
    return spool_open(&self->spool);
}
