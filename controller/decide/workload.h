// The life of a BackupRun or a BackupRestore, which differ only in what their Job is told to do. Pure.
//
// Exactly once: a Job's pod has a scheduling gate, which is lifted only after the status has recorded both. A Job that
// is missing before that record has never run and may be made again; one that is missing after it is never replaced.
// The one exception is a runner that reports, having done nothing, that it needs another image: it gets one second Job.
#pragma once

#include "controller/cache/family.h"

bool workload_is_finished(const Json *workload);
bool workload_is_active(const Json *workload); // admitted and not finished; false for NULL
// The one that runs or is next to: an active one, else the oldest restore, else the oldest run. NULL if all are
// finished.
const Json *workload_first_in_line(const Family *family);
const Json *workload_job(const Family *family, const Json *workload);
const Json *workload_pod(const Family *family, const Json *workload);

typedef struct {
    const Family *family;
    const Json *workload;
    const Error *invalid; // why the schedule cannot run
    const Json *tools_images;
    int64_t now, start_timeout;
    // What the reconciler adds when a decision asks for it.
    bool admitted, refused; // the limit on runs at once has been asked
    const Error *job_error; // creating the Job failed
    bool confirmed;         // the family's Job and pods are fresh from the API server
    const Json *log_result; // the result line of the pod's log
    const Json *news;       // the latest progress line or, before the start, warning Event
} WorkloadView;

typedef enum {
    STEP_NONE,
    // These three come before the status is written, and the decision is then made again.
    STEP_ASK_ADMISSION,
    STEP_CREATE_JOB,
    STEP_CONFIRM, // nothing is concluded from an absence in a cache that may lag
    // This comes after it.
    STEP_DELETE_JOB,
} WorkloadStep;

typedef enum { FOLLOW_NOTHING, FOLLOW_EVENTS, FOLLOW_LOG } WorkloadFollow;

typedef struct {
    Json *status; // the caller's
    WorkloadStep step;
    const Json *job; // what the step acts on, if not the workload's own Job
    WorkloadFollow follow;
    int64_t wake; // when to decide again, or NEVER
} WorkloadDecision;

WorkloadDecision workload_decide(const WorkloadView *view);
