// What runs and restores add to their outboxes, and how the channels fare. Pure.
#pragma once

#include "common/notify/outbox.h"
#include "controller/cache/family.h"
#include "controller/decide/conditions.h"

// Adds what `status` now calls for. Entries are never added twice.
void outbox_update(const Json *workload, const Json *schedule, int64_t now, Json *status);
int64_t outbox_slow_run_time(const Json *schedule, const Json *status);         // when warnAfter strikes, or NEVER
void outbox_judge_channels(const Conditions *conditions, const Family *family); // the condition Notified
