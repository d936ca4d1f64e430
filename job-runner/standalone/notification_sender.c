#include "job-runner/standalone/notification_sender.h"

#include "common/base/cancel.h"
#include "common/base/clock.h"
#include "common/base/lock.h"
#include "common/base/log.h"
#include "common/notify/outbox.h"
#include "common/spec/status.h"
#include "job-runner/report/progress.h"

enum { DELIVERY_SECONDS = 30 };

struct NotificationSender {
    const Schedule *schedule;
    const char *run;
    WorkloadStatus status;
    pthread_t thread;
    pthread_mutex_t mutex;
    pthread_cond_t changed;
    bool finished;
};

// Says whether the channel's later entries may follow.
static bool attempt(const Schedule *schedule, const OutboxOwner *owner, OutboxEntry *entry) {
    SHIELD(DELIVERY_SECONDS);
    Retry retry = {.attempts = 3, .delay = 0.5, .quiet = true};
    auto_error Error *error = NULL;
    do error = outbox_deliver(schedule->resource, &schedule->secrets, owner, entry);
    while (retry_again(&retry, &error));
    log_failure(LEVEL_WARNING, error);
    outbox_record_attempt(entry, error, clock_now());
    bool is_down = error && error->class == ERROR_TRANSIENT && entry->state == DELIVERY_STATE_PENDING;
    return !is_down && !outbox_holds_line(entry);
}

// A channel that has failed joins `silent`, and is not tried again: that keeps its order, and bounds the wait.
// Says whether all of them got through.
static bool deliver_pending(const Schedule *schedule, OutboxOwner owner, OutboxEntryList *outbox, Strings *silent) {
    auto_free char *id = text_format("%s/%s/%s", schedule->namespace, schedule->name, text_or_empty(owner.run));
    owner.id = id;
    VECTOR_EACH(entry, outbox) {
        const char *channel = text_or_empty(entry->channel);
        if (entry->state != DELIVERY_STATE_PENDING || strings_contain(silent, channel)) continue;
        if (!attempt(schedule, &owner, entry)) strings_add(silent, channel);
    }
    return !outbox_has_pending(outbox);
}

static bool deliver_for_run(const Schedule *schedule, const char *run, WorkloadStatus *status, Strings *silent) {
    OutboxOwner owner = {.run = run, .status = status, .memory = &schedule->resource->status};
    return deliver_pending(schedule, owner, &status->notifications, silent);
}

void sender_deliver(const Schedule *schedule, const char *run, WorkloadStatus *status) {
    auto_strings Strings silent = {0};
    deliver_for_run(schedule, run, status, &silent);
}

void sender_keep_undelivered(Journal *journal, const char *restore, const WorkloadStatus *status) {
    auto_error Error *error =
        outbox_has_pending(&status->notifications) ? journal_record_restore(journal, restore, status) : NULL;
    if (error) log_warning("the notice will not be tried again: %s", error->message);
}

static void post_crash_once(const Schedule *schedule, WorkloadStatus *status) {
    if (!problem_is(&status->cause, REASON_CRASHED) || status->has_notifications) return;
    status->has_notifications = true;
    outbox_post(&status->notifications, schedule->spec, EVENT_BACKUP_FAILED, NULL);
}

bool sender_deliver_journal(const Schedule *schedule, Journal *journal) {
    JournalContent *content = &journal->content;
    auto_strings Strings silent = {0};
    bool delivered = true;
    for (size_t i = content->runs.count; i--;) {
        RunRecord *run = &content->runs.items[i];
        post_crash_once(schedule, &run->status);
        delivered &= deliver_for_run(schedule, run->run, &run->status, &silent);
    }
    VECTOR_EACH(restore, &content->restores) {
        delivered &= deliver_for_run(schedule, restore->run, &restore->status, &silent);
    }
    delivered &=
        deliver_pending(schedule, (OutboxOwner){.memory = &content->memory}, &content->memory.notifications, &silent);
    auto_error Error *unsaved = journal_save(journal);
    log_failure(LEVEL_WARNING, unsaved);
    return delivered;
}

static bool outlasts(NotificationSender *sender, double deadline) {
    LOCK(&sender->mutex);
    while (!sender->finished && clock_monotonic() < deadline)
        lock_wait(&sender->changed, &sender->mutex, deadline - clock_monotonic());
    return !sender->finished;
}

static void announce(NotificationSender *sender, Event event, const char *warning) {
    outbox_post(&sender->status.notifications, sender->schedule->spec, event, warning);
    sender_deliver(sender->schedule, sender->run, &sender->status);
}

static void *accompany(void *argument) {
    NotificationSender *sender = argument;
    int64_t warn_after = sender->schedule->spec->warn_after.seconds;
    double started = clock_monotonic(), deadline = started + (double)warn_after;
    announce(sender, EVENT_BACKUP_STARTED, NULL);
    if (warn_after && outlasts(sender, deadline)) {
        auto_free char *warning = notice_slow_run_warning(sender->schedule->spec, progress_current_stage(),
                                                          (int64_t)(clock_monotonic() - started));
        progress_warn("%s", warning);
        announce(sender, EVENT_BACKUP_WARNING, warning);
    }
    return NULL;
}

NotificationSender *sender_start(const Schedule *schedule, const char *run, const WorkloadStatus *status) {
    NotificationSender *sender = NEW(NotificationSender);
    *sender = (NotificationSender){.schedule = schedule,
                                   .run = run,
                                   .status = workload_status_copy(status),
                                   .mutex = PTHREAD_MUTEX_INITIALIZER,
                                   .changed = PTHREAD_COND_INITIALIZER};
    sender->thread = thread_start(accompany, sender);
    return sender;
}

void sender_finish(NotificationSender *sender, WorkloadStatus *status) {
    {
        LOCK(&sender->mutex);
        sender->finished = true;
        pthread_cond_signal(&sender->changed);
    }
    pthread_join(sender->thread, NULL);
    outbox_entry_list_assign(&status->notifications, &sender->status.notifications);
    workload_status_free(&sender->status);
    free(sender);
}
