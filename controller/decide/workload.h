// The life of a BackupRun or a BackupRestore, which differ only in what their Job is told to do. Pure.
//
// Exactly once: a Job's pod has a scheduling gate, which is lifted only after the status has recorded both. A Job that
// is missing before that record has never run and may be made again; one that is missing after it is never replaced.
// There are two exceptions. A runner that reports, having done nothing, that it needs another image gets one second
// Job, and a backup that the cluster disrupted gets another (rerun.h).
#pragma once

#include "controller/decide/members.h"

typedef struct {
    const Family *family;
    const Json *workload;
    const Error *invalid; // why the schedule cannot run
    const Json *tools_images;
    const Json *deleted_claims; // by name, when each was deleted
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
    const Json *job;     // what the step acts on, if not the workload's own Job
    int64_t keep_log_by; // if set, the pod's log is saved before its Job is deleted, or tried until then
    WorkloadFollow follow;
    int64_t wake; // when to decide again, or NEVER
} WorkloadDecision;

WorkloadDecision workload_decide(const WorkloadView *view);
