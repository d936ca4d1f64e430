// The result of a run or a restore, in the shape of its resource's status.
#pragma once

#include "common/base/json.h"
#include "common/base/retry.h"
#include "common/types/generated/enums.h"
#include "common/types/generated/status.h"

typedef struct {
    WorkloadStatus status;
    Stage stage;
    double started, stage_started;
    bool quiet;     // failures are not logged, since the caller tells of them
    Error *failure; // the first, which is the cause
} Report;

Report report_begin(void);
void report_free(Report *report);
#define auto_report CLEANUP(report_free)

// Ends the stage before, if any. A stage that is entered again adds to its time.
void report_stage(Report *report, Stage stage, int64_t total_bytes);
void report_attempts(Report *report, int64_t attempts); // of the current stage; the highest count stands
void report_fail(Report *report, Error *error);         // takes and logs it; NULL does nothing
// Sets the phase, the times and the warnings. `reason` and `message` stand if nothing failed.
void report_end(Report *report, Phase phase, Reason reason, const char *message);
void report_refuse(Report *report, Error *error); // ends it as Failed, for work that never began; takes `error`

// Repeats `call`, which gives an error, as `policy` says, and counts the attempts for the current stage.
#define WITH_RETRIES(report, policy, call)        \
    __extension__({                               \
        Retry retry = (policy);                   \
        Error *last_error = NULL;                 \
        do last_error = (call);                   \
        while (retry_again(&retry, &last_error)); \
        report_attempts(report, retry.made);      \
        last_error;                               \
    })

// An artifact's and a destination's status have no field for a hint.
void problem_set_brief_error(Problem *problem, const Error *error);
