// Archives a schedule's WAL until the process is told to stop. Each destination has a connection and a slot of its
// own, so one that is down holds up no other, and catches up from the server.
#pragma once

#include "common/types/generated/status.h"
#include "job-runner/backup/schedule.h"

// It is called on the caller's thread, several times a second.
typedef void (*StreamObserver)(void *context, const PointInTimeStatus *status);

// Fails only on what no retry can mend, before anything has started.
Error *stream_run(const Schedule *schedule, StreamObserver observe, void *context) MUST_USE;

typedef struct {
    PointInTimeStatus last; // the caller frees it
} StatusPacer;
// Is it worth printing? It is if more than its times has changed, and every JOB_STREAM_REPORT_SECONDS.
bool status_is_due(StatusPacer *pacer, const PointInTimeStatus *status);
