// Containers that run beside the runner. Pure.
#pragma once

#include "common/base/json.h"
#include "common/types/generated/spec.h"

// Starts a Bot API server for each telegram.server of `spec`, and points that destination at it.
void sidecars_add(ScheduleSpec *spec, Json *pod, Json *runner);
