// The BackupRuns that give a stream's WAL its base backup. Pure.
//
// A need is recorded before its first run is made, and each run's name follows from that record. So none is made twice,
// whatever crashed between making it and counting it.
#pragma once

#include "controller/objects/family.h"

enum { BASE_BACKUP_ATTEMPTS = 5 }; // for one need; after them it waits for the schedule's own runs

// Brings stream->base_backup up to date. Says whether there is a run to create now, and gives it. The caller counts it
// in stream->base_backup.attempts.
bool base_backup_due_run(const Family *family, int64_t now, PointInTimeStatus *stream, Workload *run);
