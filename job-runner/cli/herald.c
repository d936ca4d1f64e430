#include "job-runner/cli/herald.h"

#include "common/base/cancel.h"
#include "common/base/lock.h"
#include "common/base/log.h"
#include "common/notify/notifier.h"
#include "common/time/clock.h"
#include "job-runner/report/progress.h"

enum { DELIVERY_SECONDS = 30 };

struct Herald {
    const Schedule *schedule;
    const char *run;
    Json *starting_status;
    pthread_t thread;
    pthread_mutex_t mutex;
    pthread_cond_t changed;
    bool finished;
    char *slow_warning; // once it has been sent
};

static void announce(const Herald *herald, const char *event, const Json *status, const char *warning) {
    Notice notice = {event, herald->schedule->resource, herald->run, status, warning};
    JSON_EACH(channel, json_get(herald->schedule->spec, "notifications")) {
        if (!notifier_wants(channel, event)) continue;
        SHIELD(DELIVERY_SECONDS);
        Retry retry = {.attempts = 3, .delay = 0.5, .quiet = true};
        auto_error Error *error = NULL;
        do error = notifier_send(channel, &herald->schedule->secrets, &notice);
        while (retry_again(&retry, &error));
        log_failure(LEVEL_WARNING, error);
    }
}

static bool outlasts(Herald *herald, double deadline) {
    LOCK(&herald->mutex);
    while (!herald->finished && clock_monotonic() < deadline)
        lock_wait(&herald->changed, &herald->mutex, deadline - clock_monotonic());
    return !herald->finished;
}

static void *accompany(void *argument) {
    Herald *herald = argument;
    int64_t warn_after = json_duration(herald->schedule->spec, "warnAfter");
    double deadline = clock_monotonic() + (double)warn_after;
    announce(herald, EVENT_STARTED, herald->starting_status, NULL);
    if (warn_after && outlasts(herald, deadline)) {
        herald->slow_warning = notice_slow_run_warning(herald->schedule->spec);
        progress_warn("%s", herald->slow_warning);
        announce(herald, EVENT_WARNING, herald->starting_status, herald->slow_warning);
    }
    return NULL;
}

Herald *herald_start(const Schedule *schedule, const char *run, const Json *status) {
    Herald *herald = NEW(Herald);
    *herald = (Herald){.schedule = schedule,
                       .run = run,
                       .starting_status = json_copy(status),
                       .mutex = PTHREAD_MUTEX_INITIALIZER,
                       .changed = PTHREAD_COND_INITIALIZER};
    herald->thread = thread_start(accompany, herald);
    return herald;
}

void herald_finish(Herald *herald, const Json *status) {
    {
        LOCK(&herald->mutex);
        herald->finished = true;
        pthread_cond_signal(&herald->changed);
    }
    pthread_join(herald->thread, NULL);
    JSON_EACH(warning, json_get(status, "warnings")) {
        if (!json_is(warning, "", herald->slow_warning)) announce(herald, EVENT_WARNING, status, warning->valuestring);
    }
    announce(herald, notice_result_event(status), status, NULL);
    cJSON_Delete(herald->starting_status);
    free(herald->slow_warning);
    free(herald);
}
