// The run that makes a safety backup. It has no hooks and no pruning.
#pragma once

#include "job-runner/backup/schedule.h"
#include "job-runner/crypto/keyring.h"
#include "job-runner/source/source.h"

typedef struct {
    size_t source; // its place among the sources
    ManifestEntry entry;
    FileKey key;
} SavedArtifact;

typedef struct {
    char *id, *folder; // NULL if nothing was stored
    Store *store;      // one that has it; the schedule's
    VECTOR(SavedArtifact) artifacts;
} SafetyRun;
void safety_run_free(SafetyRun *safety);

// Keeps the file keys, so that the backup can be put back with no private key. An error means that some of it, or all,
// is not stored.
Error *run_safety_backup(Schedule *schedule, Sources *sources, const char *token, SafetyRun *safety) MUST_USE;
