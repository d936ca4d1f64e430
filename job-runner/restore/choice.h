// Which backup a person means.
#pragma once

#include "job-runner/backup/schedule.h"

typedef struct {
    const char *id; // or NULL for the newest sound backup
    int64_t at;     // the newest that is not later than this; 0 for any
} BackupChoice;

// The schedule must have been listed. The result belongs to one of its catalogs.
Error *backup_choose(Schedule *schedule, const BackupChoice *choice, const Backup **backup) MUST_USE;
