// One item of an old backup, on its way to being an artifact.
#pragma once

#include "job-runner/crypto/keyring.h"
#include "job-runner/legacy/layouts.h"
#include "job-runner/stream/scratch.h"

typedef struct {
    const OldItem *item;
    const Keyring *keyring;
    Scratch scratch;
    char *file; // the plain artifact, for what cannot be streamed from the store
} Part;

// Reads it through, and appends its manifest entries. `spec` is the schedule's.
Error *part_examine(Part *part, const Json *spec, Json *artifacts) MUST_USE;
Error *part_read(const Part *part, Sink *plain) MUST_USE; // takes and finishes `plain`
void part_free(Part *part);
