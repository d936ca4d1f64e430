// Restores one backup into its engine, or as plain files into a directory.
#pragma once

#include "job-runner/crypto/keyring.h"
#include "job-runner/report/report.h"
#include "job-runner/restore/choice.h"

typedef struct {
    BackupChoice choice;
    const Keyring *keyring;
    const Strings *databases; // empty for all
    const char *only;         // "db" or "files"; optional
    const char *new_name;     // for a single database; optional
    const Json *target;       // overrides parts of spec.source; optional
    const char *directory;    // write files here instead; optional
    bool overwrite;
    int64_t jobs;
    const char *ownership;
} RestoreOrder;

// The schedule must have been listed. Fills in `report`, but leaves its failure and its end to restore_conclude.
Error *restore_backup(Schedule *schedule, const RestoreOrder *order, Report *report) MUST_USE;
void restore_conclude(Report *report, Error *error); // takes `error`
