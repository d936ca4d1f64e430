// A backup whose pod the cluster took away runs again in a new Job, within spec.retry. A restore never does. Pure.
#pragma once

#include "controller/decide/workload_view.h"

// If the run is to start again, adds the disruption to `status` and says what happened. `result` may be absent,
// and `job` and `pod` NULL.
Error *rerun_record(const WorkloadView *view, const WorkloadStatus *result, const Json *job, const Json *pod,
                    WorkloadStatus *status);
int64_t rerun_time(const WorkloadStatus *status); // before which no Job is made; 0 if there was no disruption
