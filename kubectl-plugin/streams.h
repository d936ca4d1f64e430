// Shows what the WAL streams report. These print nothing for a schedule without pointInTime.
#pragma once

#include "common/types/generated/resource.h"

void streams_print(const BackupScheduleList *schedules);    // the newest window and the lag of each
void stream_print_troubles(const BackupSchedule *schedule); // those that no condition tells of
