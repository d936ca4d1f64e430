// The stage that removes what dead runs left. It cannot fail a run: its troubles are warnings.
#pragma once

#include "job-runner/backup/schedule.h"
#include "job-runner/report/report.h"

void stage_cleanup(Schedule *schedule, const Strings *ended_runners, Report *report);
