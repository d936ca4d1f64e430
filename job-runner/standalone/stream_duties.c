#include "job-runner/standalone/stream_duties.h"

#include "common/base/log.h"
#include "common/notify/outbox.h"
#include "job-runner/standalone/notification_sender.h"

// At the first start, whoever set the stream up is likely to make the backup.
enum { FIRST_BACKUP_DELAY = 10, BACKUP_RETRY_DELAY = 15, DELIVERY_RETRY_DELAY = 60 };

// As a process of its own, it has the journal, the lock, the hooks and the notifications of any other run.
static Error *start_backup(StreamDuties *self) {
    auto_secret char *documents = json_print(self->documents);
    auto_close int input = -1;
    auto_strings Strings argv = {0};
    TRY(text_as_input(documents, &input));
    program_add_own(&argv, "holdfast");
    STRINGS_ADD(&argv, "run", "-f", "-");
    strings_take(&argv, schedule_folder(self->schedule));
    log_info("making a base backup, since the WAL has none");
    return process_start(&(ProcessOptions){.argv = &argv, .input = input}, &self->backup);
}

// Takes `error`.
static void end_backup(StreamDuties *self, Error *error) {
    auto_error Error *failure = error_context(error, "the base backup");
    log_failure(LEVEL_WARNING, failure);
    if (!failure) log_info("the base backup is stored");
    process_free(TAKE(self->backup));
    self->next_backup = clock_monotonic() + backoff_delay(BACKUP_RETRY_DELAY, ++self->attempts, HOUR);
}

static void provide_base_backup(StreamDuties *self, const PointInTimeStatus *status) {
    if (self->backup) {
        if (!process_alive(self->backup)) end_backup(self, process_wait(self->backup));
    } else if (!status->base_backup_wanted) {
        self->next_backup = 0;
        self->attempts = 0;
    } else if (!self->next_backup) {
        self->next_backup = clock_monotonic() + (status->last_gap.present ? 0 : FIRST_BACKUP_DELAY);
    } else if (clock_monotonic() >= self->next_backup) {
        Error *error = start_backup(self);
        if (error) end_backup(self, error);
    }
}

static void post(StreamDuties *self, Event event, const char *warning) {
    outbox_post_alarm(&self->notices.notifications, self->schedule->spec, event, warning, clock_now());
    self->next_delivery = 0;
}

static void judge_lag(StreamDuties *self, const PointInTimeStatus *status) {
    const Duration *bound = &self->schedule->spec->point_in_time.max_data_loss;
    bool was_lagging = self->is_lagging;
    self->is_lagging = status->lag_seconds > bound->seconds;
    if (was_lagging && !self->is_lagging) log_info("the WAL is stored within maxDataLoss again");
    if (was_lagging || !self->is_lagging) return;
    auto_free char *warning =
        text_format("commits since %s may not be stored, which is a lag beyond the maxDataLoss of %s%s%s",
                    time_label(status->time - status->lag_seconds).text, bound->text, status->cause.message ? ": " : "",
                    text_or_empty(status->cause.message));
    log_warning("%s", warning);
    post(self, EVENT_STREAM_LAGGING, warning);
}

void stream_duties_observe(void *duties, const PointInTimeStatus *status) {
    StreamDuties *self = duties;
    provide_base_backup(self, status);
    judge_lag(self, status);
    if (status->last_gap.time > self->gap_told) post(self, EVENT_STREAM_GAP, status->last_gap.message);
    self->gap_told = status->last_gap.time;
    if (!outbox_has_pending(&self->notices.notifications) || clock_monotonic() < self->next_delivery) return;
    sender_deliver(self->schedule, NULL, &self->notices);
    self->next_delivery = clock_monotonic() + DELIVERY_RETRY_DELAY;
}

void stream_duties_end(StreamDuties *self) {
    process_free(self->backup);
    workload_status_free(&self->notices);
}
