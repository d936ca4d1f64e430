// The SQLite library, tied to errors and cancellation.
#pragma once

#include "job-runner/source/restore_steps.h"
#include "job-runner/source/source.h"

#include <sqlite3.h>

DEFINE_CLEANUP(sqlite3, sqlite3_close)
DEFINE_CLEANUP(sqlite3_stmt, sqlite3_finalize)
#define auto_database CLEANUP(sqlite3_close_at)
#define auto_statement CLEANUP(sqlite3_finalize_at)

typedef struct {
    bool valid, wal;
    int64_t page_size, library_version; // of the program that last wrote it
} SqliteHeader;
SqliteHeader sqlite_read_header(const char *path); // not while this process has a live database open

Error *sqlite_failure(sqlite3 *database, int code, Reason reason) MUST_USE;
Error *sqlite_open(const char *path, const char *parameters, sqlite3 **database) MUST_USE; // those of a URI
Error *sqlite_open_copy(const char *path, sqlite3 **database) MUST_USE;                    // one of our own, to read
// Calls `read` with a database that others may be writing to, and leaves no file beside it. It may call it twice.
Error *sqlite_read_live(const char *path, Error *(*read)(sqlite3 *live, void *context), void *context) MUST_USE;
Error *sqlite_query(sqlite3 *database, const char *sql, Strings *values) MUST_USE; // appends; `values` is optional
Error *sqlite_copy(sqlite3 *from, sqlite3 *to, Reason reason) MUST_USE;            // in one transaction

// Both take a copy of our own. The first notes in `fingerprint`, which is optional, what it could not check.
Error *sqlite_check(const char *path, Fingerprint *fingerprint) MUST_USE;
Error *sqlite_fingerprint(const char *path, Fingerprint *fingerprint) MUST_USE;

extern const RestoreSteps SQLITE_RESTORE;
