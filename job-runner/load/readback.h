// Reads one stored artifact back, as far as a verification level asks.
#pragma once

#include "job-runner/load/trial.h"

typedef struct {
    const Sources *sources;
    const ScheduleSpec *spec;
    const ManifestEntry *artifact;
    const Keyring *keyring;             // NULL checks the stored bytes alone
    const Keyring *fingerprint_keyring; // if it differs from `keyring`
    bool trial;                         // restore it into a scratch server, if its engine has one
    const SqlCheckList *checks;         // the user's queries for that; optional
    const WalRecovery *recovery;        // for the trial of a base backup; optional
} Readback;

// Adds to `verification` what a trial restore counted and left out. One that was inconclusive is no error: it sets
// the result, the reason and the message there.
Error *readback_run(const Readback *readback, Store *store, const char *folder, Verification *verification) MUST_USE;
