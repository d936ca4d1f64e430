#include "controller/decide/stream.h"

#include "common/base/retry.h"
#include "common/spec/kube_object.h"
#include "common/spec/status.h"
#include "controller/decide/result.h"
#include "controller/decide/stream_job.h"
#include "controller/objects/members.h"
#include "controller/objects/names.h"
#include "controller/objects/pod.h"

// Between the creation of one Job and that of the next, so a stream that has run for a minute is replaced at once.
enum { FIRST_RESTART_DELAY = 2, LONGEST_RESTART_DELAY = 60 };

static bool has_ended(const Json *job, const Json *pod, int64_t now) {
    return job_has_ended(job) || (pod && (pod_is_over(pod, now) || object_deletion_time(pod)));
}

// A pod that does not start may be tied to a node that is gone, so it is placed anew.
static bool is_spent(const StreamView *view, const Json *job) {
    const Json *pod = workload_pod_of_job(view->family, object_uid(job));
    if (has_ended(job, pod, view->now)) return true;
    int64_t since = larger(object_creation_time(job), job_resume_time(job));
    return !pod_runner(pod).running && !job_is_suspended(job) && view->now >= since + view->start_timeout;
}

static bool is_as_wanted(const StreamView *view, const Json *job) {
    return text_equal(object_annotation(job, DIGEST_ANNOTATION), object_annotation(view->wanted, DIGEST_ANNOTATION));
}

static const Json *job_to_keep(const StreamView *view) {
    JSON_EACH(job, view->family->jobs) {
        if (stream_task_of(job) == TASK_STREAM && !object_deletion_time(job) && is_as_wanted(view, job) &&
            !is_spent(view, job))
            return job;
    }
    return NULL;
}

Problem stream_end_cause(const Json *job, const Json *pod) {
    CLEANUP(workload_status_free) WorkloadStatus result = result_of_runner(&(Workload){0}, pod, &(WorkloadStatus){0});
    if (!result_was_cut_short(&result) && result.phase != PHASE_SUCCEEDED) return problem_copy(&result.cause);
    auto_error Error *error = pod_end_cause(job, pod, "");
    if (!error)
        error = FAIL(REASON_RUNNER_CRASHED, "Read the pod's log, and check that the image holds the runner.",
                     "the runner ended with exit code %lld", (long long)pod_runner(pod).exit_code);
    Problem cause = {0};
    problem_set_error(&cause, error);
    if (text_equal(cause.hint, "")) text_set(&cause.hint, NULL);
    return cause;
}

static Problem obstacle_of(const StreamView *view, const Json *job, const Json *pod) {
    if (has_ended(job, pod, view->now)) return stream_end_cause(job, pod);
    Problem cause = {0};
    auto_error Error *error = pod_runner(pod).running ? NULL : pod_start_obstacle(pod, view->event);
    if (error)
        problem_set_error(&cause, error);
    else if (job_is_suspended(job))
        problem_set(&cause, REASON_JOB_SUSPENDED, "Job %s is suspended, as by a queue", object_name(job));
    return cause;
}

StreamDecision stream_decide(const StreamView *view) {
    const Json *kept = view->wanted ? job_to_keep(view) : NULL,
               *job = kept ? kept : stream_newest_job(view->family, TASK_STREAM);
    StreamDecision decision = {.job = job, .settled = kept, .create = view->wanted && !kept};
    if (!job) return decision;
    decision.pod = workload_pod_of_job(view->family, object_uid(job));
    decision.obstacle = obstacle_of(view, job, decision.pod);
    if (!decision.create || !is_as_wanted(view, job)) return decision;
    int64_t age = view->now - object_creation_time(job), restarts = stream_job_restarts(job) + 1;
    decision.create = age >= (int64_t)backoff_delay(FIRST_RESTART_DELAY, restarts, LONGEST_RESTART_DELAY);
    decision.restarts = age < 2 * (int64_t)LONGEST_RESTART_DELAY ? restarts : 0;
    return decision;
}
