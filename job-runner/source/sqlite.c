// The backup API needs a file to write to, so a dump and a restore both pass through the scratch directory.
#include "job-runner/source/source.h"

#include "common/base/cancel.h"
#include "common/base/file.h"
#include "common/time/clock.h"
#include "job-runner/source/census.h"
#include "job-runner/source/local_path.h"
#include "job-runner/stream/scratch.h"

#include <fcntl.h>
#include <sqlite3.h>
#include <sys/stat.h>
#include <unistd.h>

enum { BUSY_MILLISECONDS = 30000, STEPS_BETWEEN_CANCEL_CHECKS = 100000 };

DEFINE_CLEANUP(sqlite3, sqlite3_close)
DEFINE_CLEANUP(sqlite3_stmt, sqlite3_finalize)
#define auto_database CLEANUP(sqlite3_close_at)
#define auto_statement CLEANUP(sqlite3_finalize_at)

static Error *failure_of(sqlite3 *database, int code, const char *reason) {
    TRY(cancel_check());
    const char *text = sqlite3_errcode(database) == (code & 0xff) ? sqlite3_errmsg(database) : sqlite3_errstr(code);
    switch (code & 0xff) {
    case SQLITE_FULL:
        return FAIL(ERROR_PERMANENT, "DiskFull", "Make room for a copy of the database.", "SQLite: %s", text);
    case SQLITE_CORRUPT:
    case SQLITE_NOTADB:
        return FAIL(ERROR_CORRUPT, "DatabaseCorrupt", "Check the path, and the file with PRAGMA integrity_check.",
                    "SQLite: %s", text);
    case SQLITE_CANTOPEN:
    case SQLITE_PERM:
    case SQLITE_READONLY:
        return FAIL(ERROR_TRANSIENT, "PermissionDenied",
                    "Run as the file's owner: in a cluster, set pod.securityContext as the application has it.",
                    "SQLite: %s", text);
    default:
        return error_new(code == SQLITE_ERROR ? ERROR_PERMANENT : ERROR_TRANSIENT, reason, "SQLite: %s", text);
    }
}

static int interrupt_if_cancelled(void *unused) {
    (void)unused;
    return cancel_requested();
}

static Error *open_database(const char *path, const char *parameters, sqlite3 **database) {
    auto_free char *encoded = percent_encode(path, "/");
    auto_free char *uri = text_format("file:%s%s?%s", *path == '/' ? "//" : "", encoded, parameters);
    int code = sqlite3_open_v2(uri, database, SQLITE_OPEN_READWRITE | SQLITE_OPEN_CREATE | SQLITE_OPEN_URI, NULL);
    if (code != SQLITE_OK) return error_context(failure_of(*database, code, "DumpFailed"), "%s", path);
    sqlite3_busy_timeout(*database, BUSY_MILLISECONDS);
    sqlite3_progress_handler(*database, STEPS_BETWEEN_CANCEL_CHECKS, interrupt_if_cancelled, NULL);
    return NULL;
}

static Error *query(sqlite3 *database, const char *sql, Strings *values) {
    auto_statement sqlite3_stmt *statement = NULL;
    int code = sqlite3_prepare_v2(database, sql, -1, &statement, NULL);
    while (code == SQLITE_OK || code == SQLITE_ROW) {
        code = sqlite3_step(statement);
        for (int i = 0; code == SQLITE_ROW && i < sqlite3_column_count(statement); i++) {
            const char *value = (const char *)sqlite3_column_text(statement, i);
            strings_add(values, value ? value : "");
        }
    }
    return code == SQLITE_DONE ? NULL : failure_of(database, code, "QueryFailed");
}

static Error *ask(void *database, const char *sql, char **value) {
    auto_strings Strings values = {0};
    TRY(query(database, sql, &values));
    *value = values.count == 1 ? text_copy(values.items[0]) : NULL;
    return NULL;
}

// In one step: a stepwise copy starts over at every write, and may never end. In WAL mode this blocks no writer.
static Error *copy_database(sqlite3 *from, sqlite3 *to, const char *reason) {
    sqlite3_backup *backup = sqlite3_backup_init(to, "main", from, "main");
    int code = backup ? sqlite3_backup_step(backup, -1) : sqlite3_errcode(to);
    sqlite3_backup_finish(backup);
    return code == SQLITE_DONE ? NULL : failure_of(to, code, reason);
}

static Error *check_integrity(sqlite3 *database) {
    auto_strings Strings findings = {0};
    auto_error Error *error = query(database, "PRAGMA integrity_check(3)", &findings);
    // An index that uses the application's own collation or function cannot be checked here, but the pages can.
    if (error_is(error, "QueryFailed") && error->class == ERROR_PERMANENT)
        TRY(query(database, "PRAGMA quick_check(3)", &findings));
    else if (error)
        return TAKE(error);
    auto_free char *text = strings_join(&findings, "; ");
    return text_equal(text, "ok")
               ? NULL
               : FAIL(ERROR_CORRUPT, "DatabaseCorrupt", "Repair the database, or restore an earlier backup.",
                      "integrity_check: %s", text);
}

static Error *take_census(sqlite3 *database, Json **census) {
    auto_strings Strings tables = {0};
    TRY(query(database,
              "SELECT printf('\"%w\"', name) FROM sqlite_master WHERE type = 'table' AND rootpage > 0 AND name NOT "
              "LIKE 'sqlite!_%' ESCAPE '!' ORDER BY name",
              &tables));
    auto_json Json *counts = json_object();
    VECTOR_EACH(table, &tables) {
        auto_free char *sql = text_format("SELECT count(*) FROM %s NOT INDEXED", *table);
        auto_free char *count = NULL;
        TRY(ask(database, sql, &count));
        cJSON_AddNumberToObject(counts, *table, count ? strtod(count, NULL) : 0);
    }
    *census = TAKE(counts);
    return NULL;
}

static Error *prepare(Source *source, const char *level) {
    (void)level;
    const char *path = NULL;
    TRY(local_path(source->config, &path));
    json_set_string(source->about, "tool", "sqlite3_backup");
    json_set_string(source->about, "toolVersion", sqlite3_libversion());
    source_add_item(source, basename(path), "sqlite");
    return NULL;
}

static Error *inspect(Source *source, Item *item) {
    const char *path = json_text(source->config, "path");
    struct stat status;
    if (stat(path, &status) != 0 || access(path, R_OK) != 0) return error_errno("cannot read %s", path);
    item->estimate = status.st_size;
    return NULL;
}

static Error *copy_live(const char *path, const char *parameters, sqlite3 *copy) {
    auto_database sqlite3 *live = NULL;
    TRY(open_database(path, parameters, &live));
    return error_context(copy_database(live, copy, "DumpFailed"), "%s", path);
}

// On a read-only mount, a WAL database that nobody has open cannot be locked. Nothing writes to it either, which is
// checked afterwards.
static Error *snapshot(const char *path, sqlite3 *copy) {
    auto_error Error *error = copy_live(path, "mode=ro", copy);
    auto_free char *log = text_format("%s-wal", path);
    auto_free char *journal = text_format("%s-journal", path);
    struct stat before, after;
    if (!error_is(error, "PermissionDenied") || stat(path, &before) != 0 || file_exists(log) || file_exists(journal))
        return TAKE(error);
    TRY(copy_live(path, "mode=ro&immutable=1", copy));
    bool untouched = !file_exists(log) && stat(path, &after) == 0 &&
                     memcmp(&before.st_ctim, &after.st_ctim, sizeof after.st_ctim) == 0;
    return untouched ? NULL
                     : error_new(ERROR_TRANSIENT, "DumpFailed", "%s was opened for writing during the copy", path);
}

static Error *dump(Source *source, Item *item, bool with_census, Sink *out) {
    auto_scratch Scratch scratch = {0};
    TRY(scratch_open(&scratch, false));
    auto_free char *path = scratch_path(&scratch, "copy");
    {
        auto_database sqlite3 *copy = NULL;
        TRY(open_database(path, "mode=rwc", &copy));
        sqlite3_exec(copy, "PRAGMA synchronous = OFF", NULL, NULL, NULL);
        TRY(snapshot(json_text(source->config, "path"), copy));
        TRY(check_integrity(copy));
        Json *census = NULL;
        if (with_census) TRY(take_census(copy, &census));
        if (with_census) census_adopt(item, census);
    }
    auto_close int descriptor = open(path, O_RDONLY | O_CLOEXEC);
    return descriptor < 0 ? error_errno("cannot open %s", path) : sink_fill_from(out, descriptor, path);
}

typedef struct {
    Scratch scratch;
    char *path;
    double started;
    Rehearsal *rehearsal; // optional
    char *target;         // optional
} Unpacked;

static void unpacked_free(void *context) {
    Unpacked *self = context;
    scratch_close(&self->scratch);
    free(self->path);
    free(self->target);
    free(self);
}

// Through the backup API, which is one transaction and respects the application's locks. Only a target too broken for
// that is replaced as a file.
static Error *install(const Unpacked *self, sqlite3 *restored) {
    auto_free char *parent = file_parent(self->target);
    TRY(file_make_directories(parent, 0755));
    {
        auto_database sqlite3 *target = NULL;
        TRY(open_database(self->target, "mode=rwc", &target));
        Error *error = copy_database(restored, target, "RestoreFailed");
        if (!error_is(error, "DatabaseCorrupt")) return error;
        error_free(error);
    }
    static const char *const COMPANIONS[] = {"-wal", "-shm", "-journal"};
    for (size_t i = 0; i < LENGTH(COMPANIONS); i++) {
        auto_free char *stale = text_format("%s%s", self->target, COMPANIONS[i]);
        unlink(stale);
    }
    if (truncate(self->target, 0) != 0) return error_errno("cannot replace %s", self->target);
    auto_database sqlite3 *target = NULL;
    TRY(open_database(self->target, "mode=rwc", &target));
    return copy_database(restored, target, "RestoreFailed");
}

static Error *use_unpacked(void *context) {
    const Unpacked *self = context;
    auto_database sqlite3 *database = NULL;
    TRY(open_database(self->path, "mode=rw", &database));
    TRY(check_integrity(database));
    if (self->target) return install(self, database);
    if (!self->rehearsal) return NULL;
    self->rehearsal->seconds = clock_monotonic() - self->started;
    auto_json Json *census = NULL;
    TRY(take_census(database, &census));
    return census_judge(self->rehearsal, census, ask, database);
}

// Takes `target`.
static Error *unpack(Rehearsal *rehearsal, char *target, Sink **sink) {
    Unpacked *self = NEW(Unpacked);
    *self = (Unpacked){.started = clock_monotonic(), .rehearsal = rehearsal, .target = target};
    auto_sink Sink *tail = action_sink(use_unpacked, unpacked_free, self);
    TRY(scratch_open(&self->scratch, false));
    self->path = scratch_path(&self->scratch, "copy");
    TRY(file_sink(self->path, 0600, sink));
    (*sink)->next = TAKE(tail);
    return NULL;
}

static Error *open_check(Source *source, const Json *artifact, Sink **sink) {
    (void)source, (void)artifact;
    return unpack(NULL, NULL, sink);
}

static Error *open_rehearsal(Source *source, Rehearsal *rehearsal, Sink **sink) {
    (void)source;
    return unpack(rehearsal, NULL, sink);
}

// The manifest's name is never used as a path: it is the spec's, or a new name that the person gave.
static char *target_path(const Source *source, const RestoreRequest *request) {
    const char *path = json_text(source->config, "path");
    auto_free char *directory = file_parent(path);
    return json_is(request->artifact, "name", request->name) ? text_copy(path)
                                                             : text_format("%s/%s", directory, request->name);
}

static Error *check_target(Source *source, const RestoreRequest *request) {
    TRY(local_path(source->config, &(const char *){0}));
    if (!json_is(request->artifact, "name", request->name) && strchr(request->name, '/'))
        return FAIL(ERROR_INVALID, "InvalidName", "To restore elsewhere, change source.sqlite.path.",
                    "the new name is that of a file beside the database, with no slash");
    auto_free char *path = target_path(source, request);
    struct stat status;
    return !request->overwrite && stat(path, &status) == 0 && status.st_size > 0 ? target_not_empty("database", path)
                                                                                 : NULL;
}

static Error *open_restore(Source *source, const RestoreRequest *request, Sink **sink) {
    return unpack(NULL, target_path(source, request), sink);
}

const SourceDriver SQLITE_SOURCE = {.field = "sqlite",
                                    .prepare = prepare,
                                    .inspect = inspect,
                                    .dump = dump,
                                    .open_check = open_check,
                                    .open_rehearsal = open_rehearsal,
                                    .check_target = check_target,
                                    .open_restore = open_restore,
                                    .restores_atomically = source_always};
