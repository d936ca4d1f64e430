#include "job-runner/source/sqlite/database.h"

#include "common/base/cancel.h"
#include "common/base/encoding.h"
#include "common/base/lock.h"
#include "job-runner/source/files/paths.h"
#include "job-runner/source/files/sqlite_locks.h"

#include <fcntl.h>
#include <unistd.h>

enum { BUSY_PAUSES = 3000, PAUSE_MICROSECONDS = 10000, STEPS_BETWEEN_CANCEL_CHECKS = 100000 };
enum { HEADER_SIZE = 100, PAGE_SIZE_AT = 16, READ_VERSION_AT = 19, LIBRARY_VERSION_AT = 96, WAL_VERSION = 2 };

SqliteHeader sqlite_read_header(const char *path) {
    uint8_t bytes[HEADER_SIZE];
    auto_close int descriptor = open(path, O_RDONLY | O_NONBLOCK | O_CLOEXEC);
    if (descriptor < 0 || read(descriptor, bytes, sizeof bytes) != sizeof bytes ||
        memcmp(bytes, SQLITE_MAGIC, sizeof SQLITE_MAGIC) != 0)
        return (SqliteHeader){0};
    return (SqliteHeader){.valid = true,
                          .wal = bytes[READ_VERSION_AT] == WAL_VERSION,
                          .page_size = bytes[PAGE_SIZE_AT] << 8 | bytes[PAGE_SIZE_AT + 1] << 16, // 1 means 65536
                          .library_version = __builtin_bswap32(little_endian_32(bytes + LIBRARY_VERSION_AT))};
}

Error *sqlite_failure(sqlite3 *database, int code, Reason reason) {
    TRY(cancel_check());
    const char *text = sqlite3_errcode(database) == (code & 0xff) ? sqlite3_errmsg(database) : sqlite3_errstr(code);
    if (code == SQLITE_READONLY_ROLLBACK || sqlite3_extended_errcode(database) == SQLITE_READONLY_ROLLBACK)
        return FAIL(REASON_HOT_JOURNAL, "Start the application, which rolls it back.",
                    "SQLite: a transaction was cut short, and its -journal is yet to be rolled back");
    switch (code & 0xff) {
    case SQLITE_FULL:
        return FAIL(REASON_DISK_FULL, "Make room for a copy of the database.", "SQLite: %s", text);
    case SQLITE_CORRUPT:
    case SQLITE_NOTADB:
        return FAIL(REASON_DATABASE_CORRUPT, "Check the path, and the file with PRAGMA integrity_check.", "SQLite: %s",
                    text);
    case SQLITE_CANTOPEN:
    case SQLITE_PERM:
    case SQLITE_READONLY:
        return FAIL_AS(ERROR_TRANSIENT, REASON_PERMISSION_DENIED, OWNER_HINT, "SQLite: %s", text);
    case SQLITE_BUSY:
        return FAIL_AS(ERROR_TRANSIENT, reason, "Another program holds a lock. Stop it, or try when it is idle.",
                       "SQLite: %s", text);
    default:
        return error_new_as(code == SQLITE_ERROR ? ERROR_PERMANENT : ERROR_TRANSIENT, reason, "SQLite: %s", text);
    }
}

static int interrupt_if_cancelled(void *unused) {
    (void)unused;
    return cancel_requested();
}

static int wait_for_lock(void *unused, int pauses) {
    (void)unused;
    usleep(PAUSE_MICROSECONDS);
    return pauses < BUSY_PAUSES && !cancel_requested();
}

Error *sqlite_open(const char *path, const char *parameters, sqlite3 **database) {
    auto_free char *encoded = percent_encode(path, "/");
    auto_free char *uri = text_format("file:%s%s?%s", *path == '/' ? "//" : "", encoded, parameters);
    int code = sqlite3_open_v2(uri, database, SQLITE_OPEN_READWRITE | SQLITE_OPEN_CREATE | SQLITE_OPEN_URI, NULL);
    if (code != SQLITE_OK) return error_context(sqlite_failure(*database, code, REASON_DUMP_FAILED), "%s", path);
    sqlite3_busy_handler(*database, wait_for_lock, NULL);
    sqlite3_progress_handler(*database, STEPS_BETWEEN_CANCEL_CHECKS, interrupt_if_cancelled, NULL);
    return NULL;
}

Error *sqlite_open_copy(const char *path, sqlite3 **database) {
    TRY(sqlite_open(path, "mode=ro&immutable=1", database));
    // This passes over a view or a trigger whose syntax our library does not know yet.
    return sqlite_query(*database, "PRAGMA writable_schema = ON", NULL);
}

static Error *read_with(const char *path, const char *parameters, Error *(*read)(sqlite3 *live, void *context),
                        void *context) {
    auto_database sqlite3 *live = NULL;
    TRY(sqlite_open(path, parameters, &live));
    return error_context(read(live, context), "%s", path);
}

// A reader of a WAL database that nobody has open would leave a -wal and a -shm behind, or fail on a read-only mount.
// So such a file is read as it is. A writer that comes meanwhile makes a -wal, which our lock keeps it from removing.
Error *sqlite_read_live(const char *path, Error *(*read)(sqlite3 *live, void *context), void *context) {
    LOCK(&sqlite_copying);
    auto_free char *file = path_resolve(path);
    bool wal = sqlite_read_header(file).wal;
    auto_close int descriptor = open(file, O_RDONLY | O_NONBLOCK | O_CLOEXEC);
    if (wal && sqlite_lock_shared(descriptor) && !sqlite_has_log(file)) {
        Error *error = read_with(file, "mode=ro&immutable=1", read, context);
        if (!sqlite_has_log(file)) return error;
        error_free(error);
    }
    return read_with(file, "mode=ro", read, context);
}

Error *sqlite_query(sqlite3 *database, const char *sql, Strings *values) {
    auto_statement sqlite3_stmt *statement = NULL;
    int code = sqlite3_prepare_v2(database, sql, -1, &statement, NULL);
    while (code == SQLITE_OK || code == SQLITE_ROW) {
        code = sqlite3_step(statement);
        for (int i = 0; values && code == SQLITE_ROW && i < sqlite3_column_count(statement); i++) {
            const char *value = (const char *)sqlite3_column_text(statement, i);
            strings_add(values, value ? value : "");
        }
    }
    return code == SQLITE_DONE ? NULL : sqlite_failure(database, code, REASON_QUERY_FAILED);
}

// In one step: a stepwise copy starts over at every write, and may never end. In WAL mode this blocks no writer.
Error *sqlite_copy(sqlite3 *from, sqlite3 *to, Reason reason) {
    sqlite3_backup *backup = sqlite3_backup_init(to, "main", from, "main");
    int code = backup ? sqlite3_backup_step(backup, -1) : sqlite3_errcode(to);
    sqlite3_backup_finish(backup);
    return code == SQLITE_DONE ? NULL : sqlite_failure(to, code, reason);
}
