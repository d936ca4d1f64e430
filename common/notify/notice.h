// What there is to tell about a run, whichever channel carries it.
#pragma once

#include "common/base/json.h"

#define EVENT_STARTED "backup_started"
#define EVENT_SUCCESS "backup_success"
#define EVENT_FAILED "backup_failed"
#define EVENT_WARNING "backup_warning"

typedef struct {
    const char *event;
    const Json *schedule;
    const char *run;     // the BackupRun's name, or the journal's id for the run
    const Json *status;  // as in a BackupRun
    const char *warning; // for EVENT_WARNING
} Notice;

const char *notice_result_event(const Json *status); // for a finished run
char *notice_slow_run_warning(const Json *spec);
char *notice_text(const Notice *notice); // a few lines for a person
Json *notice_data(const Notice *notice); // the same for a program
