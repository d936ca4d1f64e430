// One item of an old backup, on its way to being an artifact.
#pragma once

#include "common/types/generated/manifest.h"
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
Error *part_examine(Part *part, const ScheduleSpec *spec, ManifestEntryList *artifacts) MUST_USE;
Error *part_read_from(const Part *part, int64_t offset, Sink *sink) MUST_USE; // as a store's driver reads
// Holds the stored bytes against the hash that the old tool kept, if it kept one. That needs no key.
Error *part_check_hash(const OldItem *item, bool *has_hash) MUST_USE;
void part_free(Part *part);
