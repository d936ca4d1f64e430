// What the controller does for a WAL stream in a cluster: base backups when one is wanted, and notifications.
#pragma once

#include "common/types/generated/status.h"
#include "job-runner/backup/schedule.h"
#include "job-runner/stream/process.h"

typedef struct {
    const Schedule *schedule;
    const Json *documents; // the schedule and its Secrets, for `holdfast run`
    Process *backup;
    int64_t attempts;
    double next_backup; // on the monotonic clock; 0 while none is wanted
    bool is_lagging;
    int64_t gap_told;
    WorkloadStatus notices;
    double next_delivery;
} StreamDuties;

void stream_duties_observe(void *duties, const PointInTimeStatus *status); // a StreamObserver
void stream_duties_end(StreamDuties *duties);
