// What a decision about a run or a restore is made from, and what it comes to.
#pragma once

#include "common/types/generated/job.h"
#include "controller/objects/family.h"

typedef struct {
    const Family *family;
    const Workload *workload;
    const Error *invalid; // why the schedule cannot run
    const Json *tools_images;
    const Json *deleted_claims; // by name, when each was deleted
    int64_t now, start_timeout;
    // What the reconciler adds when a decision asks for it.
    bool admitted, refused;    // the limit on runs at once has been asked
    const Error *job_error;    // creating the Job failed
    bool confirmed;            // the family's Job and pods are fresh from the API server
    WorkloadStatus log_result; // the result line of the pod's log
    Progress progress;         // its latest progress line
    const Json *event;         // before the start, the pod's latest warning Event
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
    WorkloadStatus status; // the caller's
    WorkloadStep step;
    const Json *job;     // what the step acts on, if not the workload's own Job
    int64_t keep_log_by; // if set, the pod's log is saved before its Job is deleted, or tried until then
    WorkloadFollow follow;
    int64_t wake; // when to decide again, or NEVER
} WorkloadDecision;
