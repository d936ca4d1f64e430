// With no controller to do it, sends a run's notifications, on a thread that never holds the backup up.
#pragma once

#include "job-runner/backup/schedule.h"

typedef struct Herald Herald;

// Announces the start, and warns once if the run outlasts spec.warnAfter. Borrows `schedule` and `run`.
Herald *herald_start(const Schedule *schedule, const char *run, const Json *status);
void herald_finish(Herald *herald, const Json *status); // announces the result, and frees
