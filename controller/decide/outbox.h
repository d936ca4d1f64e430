// status.notifications of a BackupRun. An entry is added in the same write as the change that it tells of, and is
// marked only after it was delivered, so each is sent at least once. Pure.
#pragma once

#include "common/base/json.h"

#define EVENT_CHECK "check" // in a dry run: reach the channel, and send nothing

// Adds what `status` now calls for. Entries are never added twice.
void outbox_update(const Json *run, const Json *schedule, int64_t now, Json *status);
bool outbox_has_pending(const Json *status);
bool outbox_is_next(const Json *status, const Json *entry); // pending, and first in its channel's line
void outbox_record_attempt(Json *entry, const Error *outcome, int64_t now);
int64_t outbox_slow_run_time(const Json *schedule, const Json *status); // when warnAfter strikes, or NEVER
