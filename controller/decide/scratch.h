// The volume at a runner's /tmp, which holds the scratch server. Pure.
#pragma once

#include "common/base/json.h"
#include "common/types/generated/job.h"

#define SCRATCH_VOLUME "holdfast-scratch"

// An emptyDir, unless `volume_source` is given.
Json *scratch_volume(const JobOrder *order, const Json *volume_source);
// Asks the scheduler for verify.scratchSize, if a scratch server may take that much of the node's own disk.
void scratch_request_room(const JobOrder *order, const Json *pod, Json *container);
