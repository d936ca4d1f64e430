// The stage that reads a few older backups again. It cannot fail a run: its troubles are warnings.
#pragma once

#include "job-runner/backup/schedule.h"
#include "job-runner/report/report.h"

// Goes on after `cursor`, the id at which the last one ended, or NULL. The result is absent if nothing was due.
Recheck stage_recheck(const Schedule *schedule, const char *cursor, Report *report);
