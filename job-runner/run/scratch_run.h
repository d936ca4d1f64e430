// A backup that only a restore in this process will read. It has fingerprints, and no hooks, verification or pruning.
#pragma once

#include "job-runner/backup/schedule.h"
#include "job-runner/source/source.h"

Error *run_scratch_backup(Schedule *schedule, Sources *sources, char **id) MUST_USE; // fails unless all of it is stored
