// The backup of what a restore is about to replace, in the schedule's own destinations and under its keys.
#pragma once

#include "job-runner/run/safety_run.h"
#include "job-runner/source/restore_steps.h"

typedef struct {
    Schedule schedule; // the restore's, changed to make this backup
    VECTOR(SourceSpec) sources;
    VECTOR(const RestoreTask *) tasks; // whose plan asked for each source
    SafetyRun run;
} SafetyBackup;
void safety_close(SafetyBackup *safety); // safe on a zeroed value

void safety_include(SafetyBackup *safety, const RestoreTask *task); // what its plan would replace, if anything
bool safety_is_needed(const SafetyBackup *safety);
Error *safety_check_destinations(const Schedule *schedule) MUST_USE; // writes nothing
// `safety->run.id` is set if anything was stored, even beside an error.
Error *safety_make(SafetyBackup *safety, const Schedule *schedule) MUST_USE;
bool safety_covers(const SafetyBackup *safety, const RestoreTask *task);
// Restores what was saved of the task's target. The task must be closed.
Error *safety_put_back(SafetyBackup *safety, const RestoreTask *task) MUST_USE;
