// What runs and restores add to their outboxes, and how the channels fare. Pure.
#pragma once

#include "common/notify/outbox.h"
#include "controller/decide/conditions.h"
#include "controller/objects/family.h"

// Adds what `status` now calls for. Entries are never added twice.
void notifications_update(const Workload *workload, const BackupSchedule *schedule, int64_t now,
                          WorkloadStatus *status);
// Sets the condition Notified. `own` is the schedule's outbox.
void notifications_judge_channels(const Conditions *conditions, const Family *family, const OutboxEntryList *own);
