// Which backup a person means.
#pragma once

#include "job-runner/backup/schedule.h"

// The schedule must have been listed. The result belongs to one of its catalogs.
Error *backup_choose(Schedule *schedule, const BackupChoice *choice, const Backup **backup) MUST_USE;
