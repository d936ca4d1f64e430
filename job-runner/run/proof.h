// Reads one stored artifact back, as far as a verification level asks.
#pragma once

#include "job-runner/backup/codec.h"
#include "job-runner/source/source.h"

typedef struct {
    const Sources *sources;
    const Keyring *keyring; // NULL checks the stored bytes alone
    bool rehearse;          // load it into a scratch server, if its engine has one
    Rehearsal rehearsal;    // its artifact is always needed; its counts and time are results
} Proof;

Error *proof_run(Proof *proof, Store *store, const char *folder) MUST_USE;
void proof_add_results(const Proof *proof, Json *verification);
