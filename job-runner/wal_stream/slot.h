// The replication slot that makes the server keep WAL until one destination has it.
//
// The stream itself runs with no slot and reports no flush position, so the server never takes it for a synchronous
// standby and never waits for it. The slot is moved between two stretches of streaming.
#pragma once

#include "job-runner/backup/schedule.h"
#include "job-runner/source/postgres/physical/replication.h"

char *slot_name(const Schedule *schedule, const char *destination);

typedef struct {
    Lsn position; // 0 if it is missing or has lost its WAL
    Timeline timeline;
} SlotState;
Error *slot_ensure(PGconn *connection, const char *slot, SlotState *state) MUST_USE; // makes it anew where needed
Error *slot_renew(PGconn *connection, const char *slot, SlotState *state) MUST_USE;  // at the last checkpoint
// Lets the server forget the WAL before `stored`. `streaming_at` is where the stream is, on `timeline`.
Error *slot_advance(const Server *server, PGconn *connection, const char *slot, Lsn stored, Timeline timeline,
                    Lsn streaming_at) MUST_USE;

// Drops the schedule's slots, or only those of destinations that it no longer has. Adds their names to `dropped`.
Error *slots_drop(const Schedule *schedule, bool only_unused, Strings *dropped) MUST_USE;
Error *schedule_server(const Schedule *schedule, Source *source, Server *server) MUST_USE; // `source` lends its files
