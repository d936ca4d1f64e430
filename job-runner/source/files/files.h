// A SQLite database in a saved directory comes back from its own artifact, since the tar's copy is not of one moment.
#pragma once

#include "common/base/json.h"

// If `artifact` is a tar of the directory that holds the schedule's database, and that database is absent: the
// database's artifact, which must be restored with it. Otherwise NULL.
const Json *files_enclosed_database(const Json *spec, const Json *manifest, const Json *artifact);
