// status.notifications, of a run, a restore or a schedule. An entry is added in the same write as the change that it
// tells of, and is marked only after it was delivered, so each is sent at least once. All but outbox_deliver are pure.
#pragma once

#include "common/notify/notifier.h"

#define EVENT_CHECK "check" // in a dry run: reach the channel, and send nothing

// Adds `entry` for that channel. Takes it.
void outbox_add(Json *status, const Json *channel, Json *entry);
// Adds an entry for each channel that wants the event and has none like it yet. `warning` is optional.
void outbox_post(Json *status, const Json *schedule, const char *event, const char *warning);
// Adds what a run's status calls for. `memory` is the schedule's status, or the journal's like of it.
void outbox_post_run(Json *status, const Json *schedule, const Json *memory);

bool outbox_has_pending(const Json *status);
bool outbox_has_pending_trouble(const Json *status); // a failure, an alarm, a warning or a restore's end
// Do the later entries of its channel wait for it? Not for the whole day, since the receiver may refuse this one alone.
bool outbox_holds_line(const Json *entry);
bool outbox_is_next(const Json *status, const Json *entry); // pending, and waiting for no other
char *outbox_delivery_id(const char *owner_id, const Json *entry);
// One attempt. `owner` has the name, the uid and the status of what holds the entry.
Error *outbox_deliver(const Json *schedule, const Secrets *secrets, const Json *owner, const Json *entry) MUST_USE;
void outbox_record_attempt(Json *entry, const Error *outcome, int64_t now);
