// Carries out the journal that staging.c writes, or takes it back.
#pragma once

#include "job-runner/source/files/records.h"
#include "job-runner/source/files/staging_place.h"

#define STEP_AREA "area"           // a staging directory in the mount point `path`
#define STEP_MERGE "merge"         // a directory of the target, with its "old" and "new" attributes
#define STEP_DIRECTORY "directory" // a staged one, with its "new" attributes
#define STEP_MOVE "move"
#define STEP_REMOVE "remove"
#define STEP_PRUNE "prune"

Error *journal_publish(Staging *staging) MUST_USE; // and settles it
Error *journal_settle(Staging *staging) MUST_USE;  // takes back an unfinished publication, and removes all staging
