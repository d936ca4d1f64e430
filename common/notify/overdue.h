// The notice that a backup is overdue. It goes into the schedule's own outbox. Pure.
// `status` is the resource's, or the journal's like of it.
#pragma once

#include "common/time/cron.h"
#include "common/types/generated/resource.h"

// When the backup after the last success was due, and from when its lack counts.
typedef struct {
    int64_t due, overdue;
} Expectation;

// `since` stands in for a success while there has been none.
Expectation overdue_expect(const ScheduleSpec *spec, const ScheduleStatus *status, const Cron *cron, int64_t since,
                           int64_t jitter);
char *overdue_text(int64_t due);
void overdue_post(ScheduleStatus *status, const ScheduleSpec *spec,
                  int64_t due); // once for each slot that is missed first
