// The run of a schedule that has spec.foreign, and so makes no backup.
#pragma once

#include "job-runner/backup/schedule.h"
#include "job-runner/report/report.h"

void run_prune_only(Schedule *schedule, Report *report); // leaves `report` ended
