// status.notifications, of a run, a restore or a schedule. An entry is added in the same write as the change that it
// tells of, and is marked only after it was delivered, so each is sent at least once. All but outbox_deliver are pure.
#pragma once

#include "common/notify/notifier.h"

// Adds an entry for each channel that wants the event and has none like it yet. `warning` is optional. EVENT_CHECK is
// for a dry run: it goes to every channel, which is reached and sent nothing.
void outbox_post(OutboxEntryList *outbox, const ScheduleSpec *spec, Event event, const char *warning);
// Adds what a run's status calls for. `memory` is the schedule's status, or the journal's like of it.
void outbox_post_run(WorkloadStatus *status, const ScheduleSpec *spec, const ScheduleStatus *memory);
// Adds an entry for the caller to fill. A schedule lives long, so its earlier ones of that channel and event go.
OutboxEntry *outbox_replace(OutboxEntryList *outbox, const NotificationChannel *channel, Event event);
// The same, filled, for each channel that wants the event.
void outbox_post_alarm(OutboxEntryList *outbox, const ScheduleSpec *spec, Event event, const char *warning,
                       int64_t now);

bool outbox_has_pending(const OutboxEntryList *outbox);
bool outbox_has_pending_trouble(const OutboxEntryList *outbox); // a failure, an alarm, a warning or a restore's end
// Do the later entries of its channel wait for it? Not for the whole day, since the receiver may refuse this one alone.
bool outbox_holds_line(const OutboxEntry *entry);
bool outbox_is_next(const OutboxEntryList *outbox, const OutboxEntry *entry); // pending, and waiting for no other

// What holds an entry: a run or a restore, or else the schedule itself.
typedef struct {
    const char *id;               // unique among all owners
    const char *run;              // NULL for the schedule
    const WorkloadStatus *status; // likewise
    const ScheduleStatus *memory;
} OutboxOwner;

char *outbox_delivery_id(const char *owner_id, const OutboxEntry *entry);
// Makes one attempt.
Error *outbox_deliver(const BackupSchedule *schedule, const Secrets *secrets, const OutboxOwner *owner,
                      const OutboxEntry *entry) MUST_USE;
void outbox_record_attempt(OutboxEntry *entry, const Error *outcome, int64_t now);
