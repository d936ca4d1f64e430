// Keeps one Job of the WAL stream going, while a schedule has pointInTime. Pure.
//
// Two streams at once do no harm. So a new Job is made before the old one is deleted, and there is always one that
// says where the slots are.
#pragma once

#include "controller/objects/family.h"

typedef struct {
    const Family *family;
    const Json *wanted; // the Job as it should be; NULL while the spec is invalid, when what runs is left to run
    const Json *event;  // before the start, the latest warning Event of the pod or the Job
    int64_t now, start_timeout;
} StreamView;

typedef struct {
    const Json *job, *pod; // the ones that stream or are meant to; either may be NULL
    bool settled;          // that Job is as wanted, and the stream's others are to be deleted
    bool create;           // the wanted Job, with this count of restarts
    int64_t restarts;
    Problem obstacle; // why that pod does not run, if that is known; the caller's
} StreamDecision;

StreamDecision stream_decide(const StreamView *view);
// Why a pod of the stream or of dropping its slots has ended. `pod` may be NULL.
Problem stream_end_cause(const Json *job, const Json *pod);
