#include "controller/decide/rerun.h"

#include "common/base/clock.h"
#include "common/base/retry.h"
#include "common/spec/schedule.h"
#include "controller/decide/result.h"
#include "controller/objects/pod.h"

Error *rerun_record(const WorkloadView *view, const WorkloadStatus *result, const Json *job, const Json *pod,
                    WorkloadStatus *status) {
    const RetrySpec *retry = &view->family->schedule.spec.retry;
    int64_t attempt = (int64_t)status->disruptions.count + 1;
    if (view->workload->is_restore || attempt >= retry->attempts) return NULL;
    if (!result_was_cut_short(result) || !pod_was_disrupted(job, pod)) return NULL;
    auto_error Error *cause = pod_end_cause(job, pod, "");
    if (!error_is(cause, REASON_EVICTED)) return NULL;
    int64_t delay = (int64_t)backoff_delay((double)retry->delay.seconds, attempt, HOUR);
    *VECTOR_ADD(&status->disruptions) = (Disruption){.time = view->now,
                                                     .message = text_copy(cause->message),
                                                     .next_attempt_time = view->now + delay,
                                                     .ended_runner = pod_ended_runner(pod)};
    return error_new(REASON_RERUNNING, "%s; starting attempt %lld of %lld", cause->message, (long long)attempt + 1,
                     (long long)retry->attempts);
}

int64_t rerun_time(const WorkloadStatus *status) {
    const DisruptionList *disruptions = &status->disruptions;
    return disruptions->count ? disruptions->items[disruptions->count - 1].next_attempt_time : 0;
}
