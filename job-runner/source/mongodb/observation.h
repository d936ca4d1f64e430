// mongodump shares no snapshot, so the source is read before the dump, and looked at again where the dump differs.
#pragma once

#include "job-runner/source/mongodb/catalog.h"

typedef struct {
    const Mongo *server;
    const char *database;     // NULL for all, with the oplog
    Collections *collections; // listed before the dump
    Fingerprint *fingerprint;
    int64_t activity;
} Observation;

Error *observation_begin(Observation *observation) MUST_USE;
// Completes the fingerprint. A collection that was written to is expected as the archive has it, and that is noted.
Error *observation_end(Observation *observation, const Collections *dumped, const Collections *now) MUST_USE;
