#include "common/notify/outbox.h"

#include "common/base/clock.h"
#include "common/base/encoding.h"
#include "common/base/retry.h"
#include "common/notify/channels.h"
#include "common/spec/schedule.h"
#include "common/spec/status.h"

// The routine attempts take about 17 minutes, and those for trouble over 26 hours.
enum { ROUTINE_ATTEMPTS = 10, TROUBLE_ATTEMPTS = 115, FIRST_DELAY = 2, LONGEST_DELAY = 15 * 60, ID_LENGTH = 32 };

static OutboxEntry *add_entry(OutboxEntryList *outbox, const NotificationChannel *channel, Event event) {
    OutboxEntry *entry = VECTOR_ADD(outbox);
    *entry = (OutboxEntry){
        .present = true, .channel = text_copy(channel->name), .event = event, .state = DELIVERY_STATE_PENDING};
    return entry;
}

static bool is_of(const OutboxEntry *entry, const NotificationChannel *channel, Event event) {
    return entry->event == event && text_equal(entry->channel, channel->name);
}

OutboxEntry *outbox_replace(OutboxEntryList *outbox, const NotificationChannel *channel, Event event) {
    for (size_t i = outbox->count; i--;) {
        if (!is_of(&outbox->items[i], channel, event)) continue;
        outbox_entry_free(&outbox->items[i]);
        VECTOR_REMOVE(outbox, i);
    }
    return add_entry(outbox, channel, event);
}

void outbox_post_alarm(OutboxEntryList *outbox, const ScheduleSpec *spec, Event event, const char *warning,
                       int64_t now) {
    VECTOR_EACH(channel, &spec->notifications) {
        if (!notifier_wants(spec, channel, event)) continue;
        OutboxEntry *entry = outbox_replace(outbox, channel, event);
        entry->warning = text_copy(warning);
        entry->time = now; // so that a second alarm in the same words has an id of its own
    }
}

static void post_to(OutboxEntryList *outbox, const NotificationChannel *channel, Event event, const char *warning) {
    VECTOR_EACH(entry, outbox) {
        if (is_of(entry, channel, event) && text_equal(entry->warning, warning)) return;
    }
    add_entry(outbox, channel, event)->warning = text_copy_optional(warning);
}

void outbox_post(OutboxEntryList *outbox, const ScheduleSpec *spec, Event event, const char *warning) {
    VECTOR_EACH(channel, &spec->notifications) {
        if (event == EVENT_CHECK || notifier_wants(spec, channel, event)) post_to(outbox, channel, event, warning);
    }
}

static void post_prune_report(WorkloadStatus *status, const ScheduleSpec *spec, const ScheduleStatus *memory) {
    if (!destination_pruned_as(&status->destinations, PRUNE_OUTCOME_DONE) &&
        !destination_pruned_as(&status->destinations, PRUNE_OUTCOME_DRY_RUN))
        return;
    int64_t silence = status->completion_time - memory->last_prune_report_time;
    VECTOR_EACH(channel, &spec->notifications) {
        bool is_due = notice_pruned_count(status) || silence >= channel->longest_silence.seconds;
        if (is_due && notifier_wants(spec, channel, EVENT_PRUNE_REPORT))
            post_to(&status->notifications, channel, EVENT_PRUNE_REPORT, NULL);
    }
}

void outbox_post_run(WorkloadStatus *status, const ScheduleSpec *spec, const ScheduleStatus *memory) {
    OutboxEntryList *outbox = &status->notifications;
    if (status->start_time) outbox_post(outbox, spec, EVENT_BACKUP_STARTED, NULL);
    VECTOR_EACH(warning, &status->warnings) {
        outbox_post(outbox, spec, EVENT_BACKUP_WARNING, *warning);
    }
    if (status->phase == PHASE_SKIPPED) {
        outbox_post(outbox, spec, EVENT_BACKUP_WARNING, text_or_empty(status->cause.message));
    } else if (phase_is_final(status->phase)) {
        outbox_post(outbox, spec, status->phase == PHASE_SUCCEEDED ? EVENT_BACKUP_SUCCESS : EVENT_BACKUP_FAILED, NULL);
        post_prune_report(status, spec, memory);
    }
}

bool outbox_has_pending(const OutboxEntryList *outbox) {
    VECTOR_EACH(entry, outbox) {
        if (entry->state == DELIVERY_STATE_PENDING) return true;
    }
    return false;
}

static bool tells_of_trouble(const OutboxEntry *entry) {
    return entry->event == EVENT_BACKUP_FAILED || entry->event == EVENT_BACKUP_OVERDUE ||
           entry->event == EVENT_BACKUP_WARNING || entry->event == EVENT_RESTORE_FINISHED ||
           entry->event == EVENT_STREAM_LAGGING || entry->event == EVENT_STREAM_GAP;
}

bool outbox_has_pending_trouble(const OutboxEntryList *outbox) {
    VECTOR_EACH(entry, outbox) {
        if (entry->state == DELIVERY_STATE_PENDING && tells_of_trouble(entry)) return true;
    }
    return false;
}

bool outbox_holds_line(const OutboxEntry *entry) {
    return entry->state == DELIVERY_STATE_PENDING && entry->attempts < ROUTINE_ATTEMPTS &&
           !text_contains(entry->message, STILL_OWED);
}

bool outbox_is_next(const OutboxEntryList *outbox, const OutboxEntry *entry) {
    VECTOR_EACH(earlier, outbox) {
        if (earlier == entry) return entry->state == DELIVERY_STATE_PENDING;
        if (outbox_holds_line(earlier) && text_equal(earlier->channel, entry->channel)) break;
    }
    return false;
}

char *outbox_delivery_id(const char *owner_id, const OutboxEntry *entry) {
    auto_free char *identity =
        text_format("%s %s %s %s %s", owner_id, text_or_empty(entry->channel), event_name(entry->event),
                    entry->time ? time_label(entry->time).text : "", text_or_empty(entry->warning));
    return text_slice(sha256_hex(identity, strlen(identity)).text, ID_LENGTH);
}

static const NotificationChannel *channel_named(const ScheduleSpec *spec, const char *name) {
    VECTOR_EACH(channel, &spec->notifications) {
        if (text_equal(channel->name, name)) return channel;
    }
    return NULL;
}

Error *outbox_deliver(const BackupSchedule *schedule, const Secrets *secrets, const OutboxOwner *owner,
                      const OutboxEntry *entry) {
    static const WorkloadStatus NO_RUN;
    const NotificationChannel *channel = channel_named(&schedule->spec, entry->channel);
    if (entry->event == EVENT_CHECK) return notifier_send(channel, secrets, NULL);
    if (!entry->event) return error_new(REASON_MISSED, "this release does not know the event");
    const WorkloadStatus *status = owner->status ? owner->status : &NO_RUN;
    int64_t happened = entry->event == EVENT_BACKUP_STARTED ? status->start_time : status->completion_time;
    if (notifier_lifetime(channel) && clock_now() > happened + notifier_lifetime(channel))
        return error_new(REASON_MISSED, "a heartbeat is not sent late");
    auto_free char *id = outbox_delivery_id(owner->id, entry);
    Notice notice = {.event = entry->event,
                     .id = id,
                     .schedule = schedule,
                     .run = owner->run,
                     .status = status,
                     .memory = owner->memory,
                     .entry = entry};
    return notifier_send(channel, secrets, &notice);
}

void outbox_record_attempt(OutboxEntry *entry, const Error *outcome, int64_t now) {
    bool sent = !outcome || error_is(outcome, REASON_PARTLY_SENT), missed = error_is(outcome, REASON_MISSED);
    if (!missed || !entry->message) text_set(&entry->message, outcome ? outcome->message : NULL);
    // A command may try before the time. That does not count, or a frequent timer would use the day up in minutes.
    if (!sent && !missed && tells_of_trouble(entry) && now < entry->next_attempt_time) return;
    entry->attempts++;
    // Every failure is retried: a missing Secret or a 404 is often a deployment in progress.
    int64_t allowed = tells_of_trouble(entry) ? TROUBLE_ATTEMPTS : ROUTINE_ATTEMPTS;
    if (!sent && !missed && entry->event != EVENT_CHECK && entry->attempts < allowed) {
        entry->state = DELIVERY_STATE_PENDING;
        entry->next_attempt_time = now + (int64_t)backoff_delay(FIRST_DELAY, entry->attempts, LONGEST_DELAY);
        return;
    }
    entry->state = sent ? DELIVERY_STATE_SENT : DELIVERY_STATE_FAILED;
    entry->next_attempt_time = 0;
    RECORD_DROP_LIST(entry, rows, summary_row_list_free);
}
