// Checks all that a run needs, and writes and sends nothing.
#pragma once

#include "job-runner/backup/schedule.h"
#include "job-runner/report/report.h"

// Leaves the outcome in `report`, ended, with one item of "checks" for each thing checked.
void run_dry(Schedule *schedule, Report *report);
