// A SQLite database in a saved directory comes back from its own artifact, since the tar's copy is not of one moment.
#pragma once

#include "common/types/generated/manifest.h"
#include "common/types/generated/spec.h"

// If `artifact` is a tar of the directory that holds the schedule's database, and that database is absent: the
// database's artifact, which must be restored with it. Otherwise NULL.
const ManifestEntry *files_enclosed_database(const ScheduleSpec *spec, const Manifest *manifest,
                                             const ManifestEntry *artifact);
