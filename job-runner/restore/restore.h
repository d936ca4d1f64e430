// Restores one backup into its engine, or as plain files into a directory.
#pragma once

#include "job-runner/crypto/keyring.h"
#include "job-runner/report/report.h"
#include "job-runner/restore/choice.h"

typedef enum { SAFETY_AUTO, SAFETY_REQUIRED, SAFETY_SKIP } SafetyMode;
Error *safety_mode_parse(const char *text, SafetyMode *mode) MUST_USE; // NULL is auto

typedef struct {
    BackupChoice choice;
    const Keyring *keyring;
    const Strings *databases; // empty for all
    const char *only;         // "db" or "files"; optional
    const char *new_name;     // for a single database; optional
    const Json *target;       // overrides parts of spec.source and spec.restoreTarget; optional
    const char *directory;    // write files here instead; optional
    bool overwrite, dry_run, accept_differences;
    bool may_probe_destinations; // not in a dry run's pod, which has them read-only
    SafetyMode safety;
    const char *undo_command;  // which a safety backup's id completes; optional
    const Json *tool_families; // as in RunOrder; optional
    int64_t jobs;
    const char *ownership;
} RestoreOrder;

// The schedule must have been listed. Fills in `report`, but leaves its failure and its end to restore_conclude.
Error *restore_backup(Schedule *schedule, const RestoreOrder *order, Report *report) MUST_USE;
void restore_conclude(Report *report, Error *error); // takes `error`
