// The one path of a restore, trial or real. The engine's RestoreSteps do the work, and only the target differs.
#pragma once

#include "job-runner/load/copies.h"
#include "job-runner/source/restore_steps.h"
#include "job-runner/source/source.h"

typedef struct {
    Comparison comparison; // unset if there was none
    Strings omissions;     // what the comparison left out
    int64_t tables, rows;  // that were loaded; only where a fingerprint was taken of them
    double load_seconds;
} PathResult;
void path_result_free(PathResult *result);

// Reads what the plan needs of the backup: the fingerprint, if `compare`, and the engine's survey of the dump.
// `*read_whole` tells whether that has checked all of the artifact.
Error *path_read_backup(RestoreTask *task, const Copies *copies, bool compare, bool *read_whole) MUST_USE;
Error *path_read_fingerprint(RestoreTask *task, const Copies *copies) MUST_USE; // that part alone
// Gives the plan's first problem. With `may_recover`, it first finishes or removes what a killed restore left.
Error *path_plan(RestoreTask *task, bool may_recover) MUST_USE;
// Loads, compares and publishes, as the task's plan says.
Error *path_load(RestoreTask *task, const Copies *copies, PathResult *result) MUST_USE;

#define DUMP_DIFFERS(...) \
    FAIL(REASON_VERIFICATION_FAILED, "The dump does not hold what the database held. Do not rely on it.", __VA_ARGS__)
