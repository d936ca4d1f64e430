// The verification of each copy of a new backup.
#pragma once

#include "job-runner/run/artifact.h"

typedef struct {
    Verification verification; // absent if the stage could not end
    bool inconclusive;         // a trial restore was, whatever became of other copies
} VerifyResult;

// `memory` is optional.
VerifyLevel verification_level_due(const VerifySpec *verify, const ScheduleStatus *memory, int64_t now);
// A copy that fails gets its rejection.
VerifyResult stage_verify(NewBackup *backup, const Artifacts *artifacts, VerifyLevel level);
