// The dump stage: up to spec.maxConcurrentDumps threads, each of which takes the next artifact until none is left.
#pragma once

#include "job-runner/run/artifact.h"

// Gives an artifact for each item of `sources`, those that failed too.
Artifacts stage_dump(NewBackup *backup, const Sources *sources, bool take_fingerprints);
