// The backup that a run is making: its folder, and how its copy in each destination fares.
#pragma once

#include "job-runner/backup/schedule.h"
#include "job-runner/report/report.h"

typedef struct {
    Error *rejection; // why it failed verification
    bool written, committed;
    int64_t previous_size; // of the newest sound backup there
} Copy;

typedef struct {
    Schedule *schedule;
    Report *report;
    bool is_safety_backup;
    int64_t time;
    char *id, *folder; // NULL until it is prepared
    Copy *copies;      // by destination
} NewBackup;

NewBackup new_backup_open(Schedule *schedule, Report *report);
void new_backup_close(NewBackup *backup);
Copy *new_backup_copy(const NewBackup *backup, const Destination *destination);
char *new_backup_key(const NewBackup *backup, const char *file);
void new_backup_fail_destination(NewBackup *backup, Destination *destination,
                                 Error *error); // takes `error`; NULL does nothing

#define BACKUP_RETRIES(backup, call) WITH_RETRIES((backup)->report, schedule_retry((backup)->schedule), call)
