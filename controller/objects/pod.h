// What a runner's pod and its Job say about how things stand. Pure.
#pragma once

#include "common/base/json.h"

#define CLAIM_IN_USE_HINT                                                                             \
    "Stop that pod, or make the claim ReadWriteOnce. Data can also be read from inside that pod, by " \
    "source.command.exec."

// The runner's container. Its texts are borrowed.
typedef struct {
    bool running, terminated;
    int64_t start_time; // 0 if it never ran
    int64_t end_time, exit_code;
    const char *reason, *message; // of its end; each optional
} RunnerState;

RunnerState pod_runner(const Json *pod);
bool pod_has_ended(const Json *pod);  // all its containers have
bool pod_is_deleted(const Json *pod); // and only the cache still has it
void pod_mark_deleted(Json *pod);
bool pod_has_our_gate(const Json *pod);
Strings pod_claims(const Json *pod);
bool pod_has_ephemeral_volume(const Json *pod);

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
