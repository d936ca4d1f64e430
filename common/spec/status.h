// Questions and changes that the statuses of all three resources share.
#pragma once

#include "common/base/error.h"
#include "common/types/generated/status.h"

bool phase_is_final(Phase phase);

bool problem_is(const Problem *problem, Reason reason);
void problem_set(Problem *problem, Reason reason, const char *format, ...) PRINTF(3); // with no hint
void problem_set_error(Problem *problem, const Error *error);
char *problem_text(const Problem *problem); // its message, then its hint

const DestinationStatus *destination_pruned_as(const DestinationStatusList *destinations, PruneOutcome outcome);

// Folds a finished run's status into what its schedule remembers: lastRun, lastSuccess, lastVerification
// and lastRecheck. Runs may come in any order, and more than once.
void schedule_remember(ScheduleStatus *memory, const char *run_name, const WorkloadStatus *run);
