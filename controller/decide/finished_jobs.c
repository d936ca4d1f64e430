#include "controller/decide/finished_jobs.h"

#include "common/base/clock.h"
#include "common/spec/kube_object.h"
#include "controller/decide/mounts.h"
#include "controller/objects/members.h"
#include "controller/objects/names.h"
#include "controller/objects/pod.h"

enum { SIDECAR_GRACE = 20, LOG_PATIENCE = 120 };

// A Job follows the pod that ran, whatever a second one behind our gate is doing.
static int64_t time_to_stop(const WorkloadView *view, const Json *job) {
    int64_t time = 0;
    JSON_EACH(pod, view->family->pods) {
        if (!object_is_owned_by(pod, object_uid(job)) || pod_is_deleted(pod)) continue;
        if (pod_has_ended(pod)) return NEVER;
        if (pod_runner(pod).terminated) time = view->workload->status.completion_time + SIDECAR_GRACE;
    }
    return job_has_ended(job) ? NEVER : time;
}

static int64_t time_to_free_volumes(const WorkloadView *view, const Json *pod) {
    int64_t ended = view->workload->status.completion_time, time = pod_has_ephemeral_volume(pod) ? ended : NEVER;
    auto_strings Strings claims = pod_claims(pod);
    VECTOR_EACH(claim, &claims) {
        const Json *deletion = json_member(view->deleted_claims, *claim);
        if (deletion) time = smaller(time, larger(ended, smaller(view->now, json_time(deletion, ""))));
    }
    return time;
}

static int64_t removal_time(const WorkloadView *view, const Json *job) {
    int64_t time = time_to_stop(view, job);
    JSON_EACH(pod, view->family->pods) {
        if (object_is_owned_by(pod, object_uid(job)) && !pod_is_deleted(pod))
            time = smaller(time, time_to_free_volumes(view, pod));
    }
    return time;
}

void finished_jobs_decide(const WorkloadView *view, WorkloadDecision *decision) {
    const Json *pod = workload_pod(view->family, view->workload);
    JSON_EACH(job, view->family->jobs) {
        if (!object_is_owned_by(job, view->workload->metadata.uid) || object_deletion_time(job)) continue;
        int64_t time = removal_time(view, job);
        decision->wake = smaller(decision->wake, view->now < time ? time : view->now + 1);
        if (view->now < time) continue;
        decision->step = STEP_DELETE_JOB;
        decision->job = job;
        bool has_log = object_is_owned_by(pod, object_uid(job)) && pod_runner(pod).terminated && !pod_is_deleted(pod);
        decision->keep_log_by = has_log ? time + LOG_PATIENCE : 0;
    }
}
