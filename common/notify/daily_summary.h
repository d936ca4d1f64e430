// The daily summary. Among the schedules of a namespace that share a channel, the first by name sends it for all, from
// its own outbox. Pure. `status` is the resource's, or the journal's like of it.
#pragma once

#include "common/base/map.h"
#include "common/types/generated/resource.h"

// The summaries of one namespace, by channel. One pass over its schedules serves them all. Zeroed is empty.
typedef struct {
    Map by_address;
} Summaries;

void summaries_add(Summaries *summaries, const BackupSchedule *schedule, const ScheduleStatus *status);
bool summaries_cover(const Summaries *summaries, const BackupSchedule *schedule); // do they know each of its channels?
void summaries_free(Summaries *summaries);

int64_t summary_next_time(const BackupSchedule *schedule, const ScheduleStatus *status); // or NEVER
void summary_post(ScheduleStatus *status, const BackupSchedule *schedule, const Summaries *summaries, int64_t now);
