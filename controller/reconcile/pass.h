// One pass of one worker over one family, and the API calls that it makes. Each call keeps the family and the cache
// in step with what it did.
#pragma once

#include "controller/cache/family.h"
#include "controller/options.h"

typedef struct {
    Kube *kube;
    const Options *options;
    Family family;
    char *namespace;
    int64_t now, wake;
    bool wants_place; // something waits at the limit on runs, or has just been let in
    bool following;   // something has asked for the family's follower
} Pass;

void pass_wake_by(Pass *pass, int64_t time);

// Writes nothing if the status is the same. Fails with Conflict if the object has changed since it was read.
// Afterwards `object` holds the new state, and pointers into its old one are void.
Error *pass_write_status(Pass *pass, const Resource *resource, const Json *object, const Json *status) MUST_USE;
// A merge patch, of the object or of its `subresource`. Afterwards `object` is as after pass_write_status.
Error *pass_patch(Pass *pass, const Resource *resource, const Json *object, const char *subresource,
                  const Json *patch) MUST_USE;
// One that exists already under that name counts as created.
Error *pass_create(Pass *pass, const Resource *resource, const Json *object) MUST_USE;

Error *pass_release_pod(Pass *pass, const Json *pod) MUST_USE; // does nothing unless it has our gate; takes NULL
Error *pass_delete(Pass *pass, const Resource *resource, const Json *object) MUST_USE; // leaves the family as it is
// Replaces the family's cached Jobs or pods with the live ones, or adds the live runs.
Error *pass_refresh(Pass *pass, const Resource *resource) MUST_USE;
// Also logs it. An Event that cannot be written is only logged.
void pass_emit(Pass *pass, const Json *object, bool warning, const char *reason, const char *format, ...) PRINTF(5);

Error *reconcile_workload(Pass *pass, const Resource *resource, const Json *workload) MUST_USE;
Error *reconcile_schedule(Pass *pass) MUST_USE;
// These two only create, and leave all recording to a later pass. The first gives NULL if no run is due.
Error *reconcile_due_run_only(Pass *pass, const Json **run) MUST_USE;
Error *reconcile_job_only(Pass *pass, const Json *workload) MUST_USE;
