// Turns the end of a runner's pod into a final status. Pure.
#pragma once

#include "common/base/json.h"

// The runner's own result, from its termination message or else `log_result`. NULL if neither fits the status of
// `kind`: the image is the tenant's choice, and a status that the API server refuses would hold the run open for ever.
Json *result_of_runner(const char *kind, const Json *pod, const Json *log_result);
// `result`, `job` and `pod` may each be NULL.
void result_record(const Json *workload, Json *status, const Json *result, const Json *job, const Json *pod,
                   int64_t now);
