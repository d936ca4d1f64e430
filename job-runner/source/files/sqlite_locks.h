// SQLite's file locks, seen from outside the library.
#pragma once

#include "common/base/text.h"

#include <pthread.h>

#define SQLITE_MAGIC "SQLite format 3" // with its NUL

// Closing any descriptor of a file drops all the POSIX locks that this process has on it. So this is held while a live
// database is copied, and by whoever else closes a file that may be one of its own.
extern pthread_mutex_t sqlite_copying;

Strings sqlite_companions(const char *path);           // its -wal, -shm and -journal
const char *sqlite_companion_suffix(const char *path); // within `path`; NULL if it has none
bool sqlite_has_log(const char *path);                 // a -wal or a -journal
// Does another process hold a lock? In WAL mode each that has it open does, and otherwise only one in a transaction.
bool sqlite_is_locked(int directory, const char *name);
// Takes the lock that a reader has, until the descriptor is closed. Meanwhile no process can remove the -wal.
bool sqlite_lock_shared(int descriptor);
