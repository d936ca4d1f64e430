// With no controller to do it, sends notifications from the outboxes in the journal.
#pragma once

#include "job-runner/backup/schedule.h"
#include "job-runner/cli/journal.h"

typedef struct Herald Herald;

// On a thread that never holds the backup up: announces the start, and warns once if the run outlasts spec.warnAfter.
// Borrows `schedule` and `run`.
Herald *herald_start(const Schedule *schedule, const char *run, const Json *status);
void herald_finish(Herald *herald, Json *status); // hands its outbox over to `status`, and frees

// Makes a few quick attempts at each pending entry. `owner` is the run's id, or NULL for the schedule's own outbox.
void herald_deliver(const Schedule *schedule, const char *owner, Json *status);
// Leaves what is still pending of a restore's outbox to a later command. `journal` is as journal_lock_if_possible left
// it.
void herald_keep_undelivered(Journal *journal, const char *restore, const Json *status);
// Delivers what is pending in the whole journal, and tells of runs that crashed. Says whether all got through.
bool herald_deliver_journal(const Schedule *schedule, Journal *journal);
