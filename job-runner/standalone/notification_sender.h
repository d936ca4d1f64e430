// With no controller to do it, sends notifications from the outboxes in the journal.
#pragma once

#include "job-runner/backup/schedule.h"
#include "job-runner/standalone/journal.h"

typedef struct NotificationSender NotificationSender;

// On a thread that never holds the backup up: announces the start, and warns once if the run outlasts spec.warnAfter.
// Borrows `schedule` and `run`.
NotificationSender *sender_start(const Schedule *schedule, const char *run, const WorkloadStatus *status);
void sender_finish(NotificationSender *sender, WorkloadStatus *status); // hands its outbox over to `status`, and frees

// Makes a few quick attempts at each pending entry. `run` is the id of the run or the restore.
void sender_deliver(const Schedule *schedule, const char *run, WorkloadStatus *status);
// Leaves what is still pending of a restore's outbox to a later command. `journal` is as journal_lock_if_possible left
// it.
void sender_keep_undelivered(Journal *journal, const char *restore, const WorkloadStatus *status);
// Delivers what is pending in the whole journal, and tells of runs that crashed. Says whether all got through.
bool sender_deliver_journal(const Schedule *schedule, Journal *journal);
