#include "controller/decide/tidy.h"

#include "common/time/clock.h"
#include "controller/decide/mounts.h"
#include "controller/decide/pod.h"
#include "controller/names.h"

enum { SIDECAR_GRACE = 20, LOG_PATIENCE = 120 };

// A Job follows the pod that ran, whatever a second one behind our gate is doing.
static int64_t time_to_stop(const WorkloadView *view, const Json *job) {
    int64_t time = 0;
    JSON_EACH(pod, view->family->pods) {
        if (!is_owned_by(pod, object_uid(job)) || json_flag(pod, "deleted")) continue;
        if (json_is(pod, "status.phase", "Succeeded") || json_is(pod, "status.phase", "Failed")) return NEVER;
        if (pod_runner_state(pod, "terminated"))
            time = json_time(view->workload, "status.completionTime") + SIDECAR_GRACE;
    }
    return job_has_ended(job) ? NEVER : time;
}

static int64_t time_to_free_volumes(const WorkloadView *view, const Json *pod) {
    int64_t ended = json_time(view->workload, "status.completionTime"), time = NEVER;
    JSON_EACH(volume, json_get(pod, "spec.volumes")) {
        const Json *deletion = json_member(view->deleted_claims, json_text(volume, CLAIM_OF_VOLUME));
        if (json_get(volume, "ephemeral")) time = smaller(time, ended);
        if (deletion) time = smaller(time, larger(ended, smaller(view->now, json_time(deletion, ""))));
    }
    return time;
}

static int64_t removal_time(const WorkloadView *view, const Json *job) {
    int64_t time = time_to_stop(view, job);
    JSON_EACH(pod, view->family->pods) {
        if (is_owned_by(pod, object_uid(job)) && !json_flag(pod, "deleted"))
            time = smaller(time, time_to_free_volumes(view, pod));
    }
    return time;
}

void tidy_decide(const WorkloadView *view, WorkloadDecision *decision) {
    const Json *pod = workload_pod(view->family, view->workload);
    JSON_EACH(job, view->family->jobs) {
        if (!is_owned_by(job, object_uid(view->workload)) || json_get(job, "metadata.deletionTimestamp")) continue;
        int64_t time = removal_time(view, job);
        decision->wake = smaller(decision->wake, view->now < time ? time : view->now + 1);
        if (view->now < time) continue;
        decision->step = STEP_DELETE_JOB;
        decision->job = job;
        bool has_log =
            is_owned_by(pod, object_uid(job)) && pod_runner_state(pod, "terminated") && !json_flag(pod, "deleted");
        decision->keep_log_by = has_log ? time + LOG_PATIENCE : 0;
    }
}
