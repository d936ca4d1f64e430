// Makes one attempt at one outbox entry, on a thread of its own, and queues the family when it has ended.
#pragma once

#include "common/base/json.h"
#include "common/notify/outbox.h"
#include "common/types/generated/resource.h"
#include "common/types/generated/status.h"

// Does nothing if attempt `id` is known. Returns false if too many are under way.
bool notification_sender_start(const char *id, const char *key, const BackupSchedule *schedule,
                               const OutboxOwner *owner, const OutboxEntry *entry);
bool notification_sender_outcome(const char *id, Error **outcome); // has it ended? Then gives a copy of its error
void notification_sender_forget(const char *id);                   // once the outcome is safely in the status
