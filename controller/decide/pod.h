// What a runner's pod and its Job say about how things stand. Pure.
#pragma once

#include "common/base/json.h"

const Json *pod_runner_state(const Json *pod, const char *state); // "running" or "terminated"; NULL if it is not
// True once it cannot still be working: ended, deleted, or long past its grace period on a node that is gone.
bool pod_is_over(const Json *pod, int64_t now);
int64_t pod_lost_time(const Json *pod); // when pod_is_over gives up on it, or NEVER
bool job_has_ended(const Json *job);

// Why it has not started; NULL if nothing is known to be wrong. `pod` and `event`, its latest warning, may be NULL.
Error *pod_start_obstacle(const Json *pod, const Json *event);
// What outside the runner ended it; NULL if nothing did. `job` and `pod` may be NULL, for gone.
Error *pod_end_cause(const Json *job, const Json *pod);
