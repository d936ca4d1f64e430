// What there is to tell, whichever channel carries it.
#pragma once

#include "common/types/generated/resource.h"

#define NOTICE_INCONCLUSIVE ", but its verification was inconclusive"

typedef struct {
    Event event;
    const char *id; // the same in every attempt to deliver it
    const BackupSchedule *schedule;
    const char *run;              // the BackupRun's or BackupRestore's name, or the journal's id for the run; optional
    const WorkloadStatus *status; // theirs; zeroed for a notice that belongs to no run
    const ScheduleStatus *memory; // the schedule's status, or the journal's like of it
    const OutboxEntry *entry;     // with the warning or the summary's rows
} Notice;

char *notice_slow_run_warning(const ScheduleSpec *spec, Stage stage, int64_t seconds); // `stage` may be unset
bool notice_is_inconclusive(const WorkloadStatus *status); // the backup is stored, and its trial restore proved nothing
char *notice_text(const Notice *notice); // a few lines for a person, of which the first can stand alone
Json *notice_data(const Notice *notice); // the same for a program
int64_t notice_pruned_count(const WorkloadStatus *status);
