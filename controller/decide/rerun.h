// A backup whose pod the cluster took away runs again in a new Job, within spec.retry. A restore never does. Pure.
#pragma once

#include "controller/decide/workload.h"

// If the run is to start again, adds the disruption to `status` and says what happened. `result`, `job` and `pod`
// may be NULL.
Error *rerun_record(const WorkloadView *view, const Json *result, const Json *job, const Json *pod, Json *status);
int64_t rerun_time(const Json *status); // before which no Job is made; 0 if there was no disruption
