// With no cluster, the record of a schedule's runs and the lock that keeps them apart. Both live in the state
// directory: HOLDFAST_STATE_DIR, else systemd's STATE_DIRECTORY, else holdfast under XDG_STATE_HOME or ~/.local/state.
#pragma once

#include "common/base/json.h"
#include "common/types/generated/journal.h"

typedef struct {
    char *directory;
    int lock;
    JournalContent content;
} Journal;

// Takes the lock, which the kernel releases however the process ends, or fails with AlreadyRunning.
// Runs still marked Running have then surely crashed, and are recorded so.
Error *journal_open(Journal *journal, const char *namespace, const char *name) MUST_USE;
// For a restore or a prune, which must work even where no state can be kept: fails only with AlreadyRunning.
Error *journal_lock_if_possible(Journal *journal, const char *namespace, const char *name) MUST_USE;
// Reads without the lock and without writing; crashed runs show as failed all the same.
Error *journal_peek(Journal *journal, const char *namespace, const char *name) MUST_USE;
void journal_close(Journal *journal); // safe on a zeroed value
#define auto_journal CLEANUP(journal_close)

Error *journal_record(Journal *journal, const char *run, const WorkloadStatus *status) MUST_USE; // adds or replaces
Error *journal_record_restore(Journal *journal, const char *name,
                              const WorkloadStatus *status) MUST_USE; // needs the lock alone
Error *journal_save(const Journal *journal) MUST_USE;
Strings journal_ended_runs(const Journal *journal);
Strings journal_schedules(void); // "namespace/name" of all that have one
