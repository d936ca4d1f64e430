#include "controller/decide/rerun.h"

#include "common/base/retry.h"
#include "common/spec/schedule.h"
#include "common/time/clock.h"
#include "controller/decide/pod.h"

Error *rerun_record(const WorkloadView *view, const Json *result, const Json *job, const Json *pod, Json *status) {
    const Json *retry = json_get(view->family->schedule, "spec.retry");
    int64_t attempt = (int64_t)json_count(json_get(status, "disruptions")) + 1;
    // A runner that came to a verdict of its own was not cut short.
    bool cut_short = !result || json_is(result, "reason", "Interrupted");
    if (workload_is_restore(view->workload) || !cut_short || attempt >= json_integer(retry, "attempts") ||
        !pod_was_disrupted(job, pod))
        return NULL;
    auto_error Error *cause = pod_end_cause(job, pod, "");
    if (!error_is(cause, "Evicted")) return NULL;
    auto_free char *token = pod_ended_runner(pod);
    Json *record = json_append(json_ensure_array(status, "disruptions"),
                               json_build("{'message':%s,'endedRunner':%s}", cause->message, token));
    json_set_time(record, "time", view->now);
    json_set_time(record, "nextAttemptTime",
                  view->now + (int64_t)backoff_delay((double)json_duration(retry, "delay"), attempt, HOUR));
    return error_new(ERROR_TRANSIENT, "Rerunning", "%s; starting attempt %lld of %lld", cause->message,
                     (long long)attempt + 1, (long long)json_integer(retry, "attempts"));
}

int64_t rerun_time(const Json *status) {
    int64_t time = 0;
    JSON_EACH(record, json_get(status, "disruptions")) {
        time = json_time(record, "nextAttemptTime");
    }
    return time;
}
