// The notices that belong to no run: a backup is overdue, and the daily summary. They go into the schedule's own
// outbox. Pure. A schedule's "status" is its resource's, or the journal's like of it.
#pragma once

#include "common/base/json.h"
#include "common/time/cron.h"

// When the backup after the last success was due, and from when its lack counts. `since` stands in for no success.
typedef struct {
    int64_t due, overdue;
} Expectation;
Expectation bulletin_expect(const Json *spec, const Json *status, const Cron *cron, int64_t since, int64_t jitter);
char *bulletin_overdue_text(int64_t due);
void bulletin_post_overdue(Json *status, const Json *schedule, int64_t due); // once for each slot that is missed first

int64_t bulletin_next_summary(const Json *schedule, const Json *status); // or NEVER
// Among `neighbours`, the schedules of its namespace with itself, the first by name sends for all that share a channel.
void bulletin_post_summaries(Json *status, const Json *schedule, const Json *neighbours, int64_t now);
