// One backup run: prepare, clean up, before-hooks, dump, upload, verify, commit, recheck, prune, after-hooks.
#pragma once

#include "job-runner/backup/schedule.h"
#include "job-runner/report/report.h"

typedef struct {
    const char *name;             // the BackupRun's, or the journal's
    const char *token;            // ends the backup's id
    const Strings *ended_runners; // tokens of earlier runs that are known to be over
    const Strings *tool_families; // those for which the controller would start the run again in another image; optional
    const ScheduleStatus *memory; // what schedule_remember has gathered
} RunOrder;

// Leaves the outcome in `report`, ended.
void run_backup(Schedule *schedule, const RunOrder *order, Report *report);
