// status.pointInTime, the condition Streaming and their notifications, from what the stream reports. Pure.
#pragma once

#include "controller/objects/family.h"

typedef struct {
    PointInTimeStatus report; // the stream's latest line; may be absent
    const char *pod;          // that streams or is meant to; NULL if there is none
    bool running;             // that pod's runner
    int64_t start_time;       // of that runner
    bool keeps_ending;        // several pods before it ended early
    bool is_its_report;       // and not that of an earlier pod
    int64_t listening_since;  // to its log
    Problem obstacle;         // what keeps the wanted stream from running, if anything is known to
    int64_t now, start_timeout;
} StreamNews;

// Of a line of the runner's. Absent if it does not fit the status: the image is the tenant's choice.
PointInTimeStatus stream_report_read(const Json *line);
// `status` starts as the stored one. Times and lags that have merely moved on change it only now and then.
void stream_status_decide(const BackupSchedule *schedule, const StreamNews *news, ScheduleStatus *status);
void stream_status_remove(ScheduleStatus *status);
bool stream_has_new_gap(const PointInTimeStatus *before, const PointInTimeStatus *after);
