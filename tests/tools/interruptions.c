// Linked into holdfast-interrupted alone, around each call by which a restore acts on its target.
//
// HOLDFAST_INTERRUPTION is "kill:N" or "fail:N", for the Nth such call since the stage "restore" began. A call that is
// to fail has no effect.
#include "job-runner/report/report.h"
#include "job-runner/stream/process.h"

#include <errno.h>
#include <libpq-fe.h>
#include <mongoc/mongoc.h>
#include <signal.h>
#include <sqlite3.h>
#include <stdatomic.h>
#include <stdio.h>
#include <sys/stat.h>
#include <unistd.h>

static atomic_bool counting;
static _Atomic int64_t calls;

static bool is_doomed(const char *call) {
    const char *order = getenv("HOLDFAST_INTERRUPTION");
    if (!counting || !order || ++calls != strtoll(order + strlen("kill:"), NULL, 10)) return false;
    fprintf(stderr, "interrupted at %s\n", call);
    if (text_starts_with(order, "kill:")) raise(SIGKILL);
    return true;
}

static Error *injected(void) {
    return error_new_as(ERROR_PERMANENT, REASON_FAILED, "an injected fault");
}

static int system_failure(void) {
    errno = EIO;
    return -1;
}

static bool mongodb_failure(bson_t *reply, bson_error_t *problem) {
    if (reply) bson_init(reply);
    bson_set_error(problem, MONGOC_ERROR_STREAM, MONGOC_ERROR_STREAM_SOCKET, "an injected fault");
    return false;
}

// NOLINTBEGIN(bugprone-reserved-identifier,cert-dcl37-c,cert-dcl51-cpp,bugprone-macro-parentheses): the linker's names
#define WRAP(Type, name, failure, parameters, arguments)               \
    Type __real_##name parameters;                                     \
    Type __wrap_##name parameters;                                     \
    Type __wrap_##name parameters {                                    \
        return is_doomed(#name) ? (failure) : __real_##name arguments; \
    }

// clang-format off
WRAP(Error *, process_start, injected(), (const ProcessOptions *options, Process **process), (options, process))
WRAP(Error *, process_output, injected(), (const ProcessOptions *options, char **text), (options, text))
WRAP(Error *, process_run, injected(), (const ProcessOptions *options, Sink *output), (options, output))
WRAP(Error *, process_sink, injected(), (const ProcessOptions *options, Sink **sink), (options, sink))
WRAP(Error *, process_write, injected(), (Process *process, const void *data, size_t length), (process, data, length))
WRAP(Error *, process_wait, injected(), (Process *process), (process))
WRAP(int, PQsendQuery, 0, (PGconn *connection, const char *sql), (connection, sql))
WRAP(int, PQputCopyEnd, -1, (PGconn *connection, const char *failure), (connection, failure))
WRAP(bool, mongoc_client_command_simple, mongodb_failure(reply, problem),
     (mongoc_client_t *client, const char *database, const bson_t *command, const mongoc_read_prefs_t *preferences,
      bson_t *reply, bson_error_t *problem),
     (client, database, command, preferences, reply, problem))
WRAP(int, sqlite3_backup_step, SQLITE_IOERR, (sqlite3_backup *backup, int pages), (backup, pages))
WRAP(int, rename, system_failure(), (const char *from, const char *to), (from, to))
WRAP(int, renameat, system_failure(), (int here, const char *from, int there, const char *to), (here, from, there, to))
WRAP(int, renameat2, system_failure(), (int here, const char *from, int there, const char *to, unsigned flags),
     (here, from, there, to, flags))
WRAP(int, link, system_failure(), (const char *from, const char *to), (from, to))
WRAP(int, unlink, system_failure(), (const char *path), (path))
WRAP(int, unlinkat, system_failure(), (int directory, const char *path, int flags), (directory, path, flags))
WRAP(int, mkdir, system_failure(), (const char *path, mode_t mode), (path, mode))
WRAP(int, fsync, system_failure(), (int descriptor), (descriptor))
WRAP(int, syncfs, system_failure(), (int descriptor), (descriptor))
// clang-format on

__typeof__(report_stage) __real_report_stage, __wrap_report_stage;
void __wrap_report_stage(Report *report, Stage stage, int64_t total_bytes) {
    if (stage == STAGE_RESTORE) counting = true;
    __real_report_stage(report, stage, total_bytes);
}
// NOLINTEND(bugprone-reserved-identifier,cert-dcl37-c,cert-dcl51-cpp,bugprone-macro-parentheses)
