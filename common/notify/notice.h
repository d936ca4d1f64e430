// What there is to tell, whichever channel carries it.
#pragma once

#include "common/base/json.h"

#define EVENT_STARTED "backup_started"
#define EVENT_SUCCESS "backup_success"
#define EVENT_FAILED "backup_failed"
#define EVENT_WARNING "backup_warning"
#define EVENT_OVERDUE "backup_overdue"
#define EVENT_RESTORED "restore_finished"
#define EVENT_PRUNED "prune_report"
#define EVENT_SUMMARY "daily_summary"

#define NOTICE_INCONCLUSIVE ", but its verification was inconclusive"

typedef struct {
    const char *event;
    const char *id; // the same in every attempt to deliver it
    const Json *schedule;
    const char *run;    // the BackupRun's or BackupRestore's name, or the journal's id for the run; optional
    const Json *status; // theirs
    const Json *entry;  // of the outbox, with the warning or the summary's rows
} Notice;

char *notice_slow_run_warning(const Json *spec, const char *stage, int64_t seconds); // `stage` is optional
bool notice_is_inconclusive(const Json *status); // the backup is stored, and its trial restore proved nothing
char *notice_text(const Notice *notice);         // a few lines for a person, of which the first can stand alone
Json *notice_data(const Notice *notice);         // the same for a program
int64_t notice_pruned_count(const Json *status);
