#include "job-runner/cli/herald.h"

#include "common/base/cancel.h"
#include "common/base/lock.h"
#include "common/base/log.h"
#include "common/notify/outbox.h"
#include "common/time/clock.h"
#include "job-runner/report/progress.h"

enum { DELIVERY_SECONDS = 30 };

struct Herald {
    const Schedule *schedule;
    const char *run;
    Json *status;
    pthread_t thread;
    pthread_mutex_t mutex;
    pthread_cond_t changed;
    bool finished;
};

// Says whether the channel's later entries may follow.
static bool attempt(const Schedule *schedule, const Json *owner, Json *entry) {
    SHIELD(DELIVERY_SECONDS);
    Retry retry = {.attempts = 3, .delay = 0.5, .quiet = true};
    auto_error Error *error = NULL;
    do error = outbox_deliver(schedule->resource, &schedule->secrets, owner, entry);
    while (retry_again(&retry, &error));
    log_failure(LEVEL_WARNING, error);
    outbox_record_attempt(entry, error, clock_now());
    bool is_down = error && error->class == ERROR_TRANSIENT && json_is(entry, "state", "Pending");
    return !is_down && !outbox_holds_line(entry);
}

// A channel that has failed joins `silent`, and is not tried again: that keeps its order, and bounds the wait.
// Says whether all of them got through.
static bool deliver_pending(const Schedule *schedule, const char *owner_name, Json *status, Strings *silent) {
    auto_free char *uid = text_format("%s/%s/%s", schedule->namespace, schedule->name, owner_name ? owner_name : "");
    auto_json Json *owner = outbox_has_pending(status)
                                ? json_build("{'kind':%s,'metadata':{'name':%s,'uid':%s},'status':%j}",
                                             owner_name ? NULL : "BackupSchedule", owner_name, uid, json_copy(status))
                                : NULL;
    JSON_EACH(entry, json_get(status, "notifications")) {
        const char *channel = json_text(entry, "channel");
        if (json_is(entry, "state", "Pending") && !strings_contain(silent, channel) && !attempt(schedule, owner, entry))
            strings_add(silent, channel);
    }
    return !outbox_has_pending(status);
}

void herald_deliver(const Schedule *schedule, const char *owner, Json *status) {
    auto_strings Strings silent = {0};
    deliver_pending(schedule, owner, status, &silent);
}

void herald_keep_undelivered(Journal *journal, const char *restore, const Json *status) {
    auto_error Error *error = outbox_has_pending(status) ? journal_record_restore(journal, restore, status) : NULL;
    if (error) log_warning("the notice will not be tried again: %s", error->message);
}

bool herald_deliver_journal(const Schedule *schedule, Journal *journal) {
    auto_strings Strings silent = {0};
    bool delivered = true;
    Json *runs = json_get(journal->content, "runs");
    for (int i = cJSON_GetArraySize(runs); i--;) {
        Json *run = cJSON_GetArrayItem(runs, i);
        if (json_is(run, "reason", "Crashed") && !json_get(run, "notifications")) {
            json_ensure_array(run, "notifications");
            outbox_post(run, schedule->resource, EVENT_FAILED, NULL);
        }
        delivered &= deliver_pending(schedule, json_text(run, "run"), run, &silent);
    }
    JSON_EACH(restore, json_get(journal->content, "restores")) {
        delivered &= deliver_pending(schedule, json_text(restore, "run"), restore, &silent);
    }
    delivered &= deliver_pending(schedule, NULL, json_get(journal->content, "memory"), &silent);
    auto_error Error *unsaved = journal_save(journal);
    log_failure(LEVEL_WARNING, unsaved);
    return delivered;
}

static bool outlasts(Herald *herald, double deadline) {
    LOCK(&herald->mutex);
    while (!herald->finished && clock_monotonic() < deadline)
        lock_wait(&herald->changed, &herald->mutex, deadline - clock_monotonic());
    return !herald->finished;
}

static void announce(Herald *herald, const char *event, const char *warning) {
    outbox_post(herald->status, herald->schedule->resource, event, warning);
    herald_deliver(herald->schedule, herald->run, herald->status);
}

static void *accompany(void *argument) {
    Herald *herald = argument;
    int64_t warn_after = json_duration(herald->schedule->spec, "warnAfter");
    double started = clock_monotonic(), deadline = started + (double)warn_after;
    announce(herald, EVENT_STARTED, NULL);
    if (warn_after && outlasts(herald, deadline)) {
        auto_free char *warning = notice_slow_run_warning(herald->schedule->spec, progress_current_stage(),
                                                          (int64_t)(clock_monotonic() - started));
        progress_warn("%s", warning);
        announce(herald, EVENT_WARNING, warning);
    }
    return NULL;
}

Herald *herald_start(const Schedule *schedule, const char *run, const Json *status) {
    Herald *herald = NEW(Herald);
    *herald = (Herald){.schedule = schedule,
                       .run = run,
                       .status = json_copy(status),
                       .mutex = PTHREAD_MUTEX_INITIALIZER,
                       .changed = PTHREAD_COND_INITIALIZER};
    herald->thread = thread_start(accompany, herald);
    return herald;
}

void herald_finish(Herald *herald, Json *status) {
    {
        LOCK(&herald->mutex);
        herald->finished = true;
        pthread_cond_signal(&herald->changed);
    }
    pthread_join(herald->thread, NULL);
    JSON_COPY(status, herald->status, "notifications");
    cJSON_Delete(herald->status);
    free(herald);
}
