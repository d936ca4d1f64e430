// The result of a run or a restore, in the shape of its resource's status.
#pragma once

#include "common/base/json.h"

typedef struct {
    Json *status;
    const char *stage;
    double started, stage_started;
    bool quiet;     // failures are not logged, since the caller tells of them
    Error *failure; // the first, which is the cause
} Report;

Report report_begin(void);
void report_free(Report *report);
#define auto_report CLEANUP(report_free)

// Ends the stage before, if any. A stage that is entered again adds to its time.
void report_stage(Report *report, const char *stage, int64_t total_bytes);
void report_attempts(Report *report, int64_t attempts); // of the current stage; the highest count stands
void report_fail(Report *report, Error *error);         // takes and logs it; NULL does nothing
// Sets the phase, the times and the warnings. `reason` and `message` stand if nothing failed.
void report_end(Report *report, const char *phase, const char *reason, const char *message);
// Prints `status` in at most `limit` bytes, giving up detail in order of importance.
char *report_print_within(const Json *status, size_t limit);
