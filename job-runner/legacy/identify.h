// Tells from a plain dump what it is, and whether it is whole.
#pragma once

#include "common/base/json.h"
#include "common/types/generated/manifest.h"
#include "job-runner/stream/sink.h"

typedef struct {
    ManifestEntry *entry; // gets engine, format and facts
    const char *spool;    // where a zip or a tar is written, since those cannot be judged as they pass
    bool spooled;
    Strings databases; // of a MongoDB archive, which may hold several
} Identity;

Sink *identifying_sink(Identity *identity);
