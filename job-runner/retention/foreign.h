// Prune-only schedules: retention over files that something else writes, by their modification times.
#pragma once

#include "job-runner/retention/result.h"

// The files directly under the destination that match spec.foreign.pattern, newest first.
Error *foreign_list(const Schedule *schedule, const Destination *destination, ObjectList *files) MUST_USE;
bool foreign_is_dry_run(const Schedule *schedule);
Error *foreign_prune(const Schedule *schedule, Destination *destination, const PruneOptions *options,
                     PruneResult *result) MUST_USE;
