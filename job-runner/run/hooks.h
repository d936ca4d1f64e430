// The user's own steps around a run. They are never retried.
#pragma once

#include "job-runner/backup/schedule.h"
#include "job-runner/report/report.h"

typedef struct {
    const Schedule *schedule;
    Report *report;
    const char *run, *backup_id; // the second is NULL if the run never got that far
} HookContext;

Error *hooks_run_before(HookContext context) MUST_USE; // stops at the first that fails
// Runs the after-hooks that `phase` calls for, then the error hooks if anything failed. Failures go into the report.
// Those that undo or report run even after a timeout or a signal.
void hooks_run_after(HookContext context, Phase phase);
Error *hook_check(const Hook *hook, const Schedule *schedule) MUST_USE; // for a dry run: runs and sends nothing
