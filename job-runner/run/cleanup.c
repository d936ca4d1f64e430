#include "job-runner/run/cleanup.h"

#include "common/base/log.h"
#include "job-runner/report/progress.h"
#include "job-runner/retention/leftovers.h"

static Error *clean_destination(const Schedule *schedule, Destination *destination, const Strings *ended_runners) {
    int64_t removed = 0;
    Error *error = leftovers_remove(schedule, destination, ended_runners, &removed);
    if (removed) log_info("removed %lld leftovers of earlier runs from \"%s\"", (long long)removed, destination->name);
    return error;
}

void stage_cleanup(Schedule *schedule, const Strings *ended_runners, Report *report) {
    report_stage(report, STAGE_CLEANUP, 0);
    VECTOR_EACH(destination, &schedule->destinations) {
        if (destination->error) continue;
        auto_error Error *error =
            WITH_RETRIES(report, schedule_retry(schedule), clean_destination(schedule, destination, ended_runners));
        if (error) progress_warn("clean-up of \"%s\" failed: %s", destination->name, error->message);
    }
}
