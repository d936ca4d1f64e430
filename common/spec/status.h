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

enum { STREAM_STATUS_SECONDS = 60 }; // the controller writes status.pointInTime at least this often

// The lag at `now`. It is counted on while the stream is silent, or the controller has not been writing.
int64_t stream_lag(const PointInTimeStatus *stream, int64_t now);

// Folds a finished run's status into what its schedule remembers: lastRun, lastSuccess, lastVerification
// and lastRecheck. Runs may come in any order, and more than once.
void schedule_remember(ScheduleStatus *memory, const char *run_name, const WorkloadStatus *run);
