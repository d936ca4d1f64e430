// Takes databases out of a physical backup: recovers the server in scratch, and dumps them there with their
// fingerprints. The usual path then restores that dump.
#pragma once

#include "job-runner/restore/selection.h"
#include "job-runner/stream/scratch.h"

typedef struct {
    Scratch directory;
    Schedule schedule; // whose one destination is that directory
    char *backup_id;
} Extraction;
void extraction_close(Extraction *extraction); // safe on a zeroed value

Error *extraction_make(Extraction *extraction, const Schedule *schedule, const Selection *physical,
                       const RestoreOrder *order) MUST_USE;
