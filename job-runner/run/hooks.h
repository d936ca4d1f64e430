// The user's own steps around a run. They are never retried.
#pragma once

#include "job-runner/run/run.h"

Error *hooks_run_before(Run *run) MUST_USE; // stops at the first that fails
// Runs the after-hooks that `phase` calls for, then the error hooks if anything failed. Failures go into the report.
// Those that undo or report run even after a timeout or a signal.
void hooks_run_after(Run *run, const char *phase);
Error *hook_check(const Json *hook, const Schedule *schedule) MUST_USE; // for a dry run: runs and sends nothing
