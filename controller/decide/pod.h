// What a runner's pod and its Job say about how things stand. Pure.
#pragma once

#include "common/base/json.h"

#define CLAIM_IN_USE_HINT                                                                             \
    "Stop that pod, or make the claim ReadWriteOnce. Data can also be read from inside that pod, by " \
    "source.command.exec."

const Json *pod_runner_state(const Json *pod, const char *state); // "running" or "terminated"; NULL if it is not
// True once it cannot still be working: ended, deleted, or long past its grace period on a node that is gone.
bool pod_is_over(const Json *pod, int64_t now);
int64_t pod_lost_time(const Json *pod); // when pod_is_over gives up on it, or NEVER
bool job_has_ended(const Json *job);
bool job_is_suspended(const Json *job);   // as by Kueue, until its queue has room
int64_t job_resume_time(const Json *job); // when it was last suspended or resumed; 0 if never
char *pod_ended_runner(const Json *pod);  // its runner's token, if that is known to have stopped; else NULL
// Taken away by the cluster, through no fault of its own: a drain, a preemption, or trouble with its node.
bool pod_was_disrupted(const Json *job, const Json *pod);
const char *pod_running_init_container(const Json *pod); // the last one that runs, or NULL

// Why it has not started; NULL if nothing is known to be wrong. `pod` and `event`, its latest warning, may be NULL.
Error *pod_start_obstacle(const Json *pod, const Json *event);
// What outside the runner ended it; NULL if nothing did. `job` and `pod` may be NULL, for gone. `next_step` is the
// hint where the pod was merely taken away.
Error *pod_end_cause(const Json *job, const Json *pod, const char *next_step);
