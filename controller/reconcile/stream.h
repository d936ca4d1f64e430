// Carries out what decide/stream.h, stream_status.h and base_backup.h decide for a schedule's WAL stream.
#pragma once

#include "controller/reconcile/pass.h"

// What is left to do once the status is written.
typedef struct {
    char *follow; // a path for the stream's follower, or NULL
} StreamPass;

// Before the schedule's status is written. `status` is brought up to date after a failure too.
Error *stream_reconcile(Pass *pass, const Error *invalid, ScheduleStatus *status, StreamPass *rest) MUST_USE;
// After it is written, since the last report of an earlier pod goes with its follower.
void stream_continue(Pass *pass, const StreamPass *rest, const ScheduleStatus *before, const ScheduleStatus *after);
void stream_pass_free(StreamPass *rest);
