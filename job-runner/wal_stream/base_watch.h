// Keeps the list of each destination's base backups, on a thread of its own, to know the windows and whether the
// current WAL has a base backup.
#pragma once

#include "job-runner/wal/windows.h"
#include "job-runner/wal_stream/receiver.h"

typedef struct {
    WalBases bases;
    char *need; // names the WAL that had no base backup at the last listing; or NULL
    double listed_at, needed_since;
} WatchedBases;

typedef struct {
    const Schedule *schedule;
    WalReceiver *receivers; // by destination
    pthread_t thread;
    pthread_mutex_t mutex;
    WatchedBases *watched; // likewise
} BaseWatch;

void base_watch_start(BaseWatch *watch, const Schedule *schedule, WalReceiver *receivers);
void base_watch_stop(BaseWatch *watch);                                // after the process was cancelled
void base_watch_describe(BaseWatch *watch, PointInTimeStatus *status); // the windows, and baseBackupWanted
