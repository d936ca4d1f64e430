#include "job-runner/run/new_backup.h"

NewBackup new_backup_open(Schedule *schedule, Report *report) {
    return (NewBackup){
        .schedule = schedule, .report = report, .copies = allocate(schedule->destinations.count * sizeof(Copy))};
}

void new_backup_close(NewBackup *backup) {
    for (size_t i = 0; i < backup->schedule->destinations.count; i++) error_free(backup->copies[i].rejection);
    free(backup->copies);
    free(backup->id);
    free(backup->folder);
}

Copy *new_backup_copy(const NewBackup *backup, const Destination *destination) {
    return &backup->copies[destination_index(backup->schedule, destination)];
}

char *new_backup_key(const NewBackup *backup, const char *file) {
    return text_format("%s/%s", backup->folder, file);
}

void new_backup_fail_destination(NewBackup *backup, Destination *destination, Error *error) {
    if (!error) return;
    destination_fail(destination, error);
    report_fail(backup->report, error_copy(destination->error));
}
