// Leads runs and restores through the controller's decisions.
#pragma once

#include "controller/decide/workload.h"
#include "controller/objects/names.h"
#include "tests/unit/objects.h"

#define T0 at_time("2026-01-01T01:00:00Z")
#define SLOT "{spec: {scheduleName: shop, slots: {last: '2026-01-01T01:00:00Z'}}}"
#define RUNNING "{status: {containerStatuses: [{name: runner, state: {running: {startedAt: '2026-01-01T01:00:00Z'}}}]}}"
#define ENDED(state) "{status: {containerStatuses: [{name: runner, state: {terminated: " state "}}]}}"

// Decides, and stores the status unless the step comes before the write.
static inline WorkloadStep decide(Family *family, Workload *workload, int64_t seconds, WorkloadView view) {
    view.family = family;
    view.workload = workload;
    view.now = T0 + seconds;
    view.start_timeout = 300;
    WorkloadDecision decision = workload_decide(&view);
    auto_json Json *written = workload_status_write(&decision.status);
    workload_status_free(&decision.status);
    if (decision.step != STEP_ASK_ADMISSION && decision.step != STEP_CREATE_JOB && decision.step != STEP_CONFIRM) {
        workload_status_free(&workload->status);
        workload->status = workload_status_read(written);
    }
    return decision.step;
}
#define PLAIN ((WorkloadView){0})
#define ADMITTED ((WorkloadView){.admitted = true})
#define CONFIRMED ((WorkloadView){.confirmed = true})

static inline void assert_state(const Workload *workload, const char *phase, const char *reason) {
    assert_string_equal(phase_name(workload->status.phase), phase);
    assert_string_equal(text_or_empty(workload->status.cause.reason), reason);
}

static inline Json *owned_by(const char *kind, const ObjectMeta *owner, const char *yaml) {
    Json *child = from_yaml(yaml);
    CLEANUP(owner_reference_free) OwnerReference reference = owner_reference_to(kind, owner);
    json_append(json_ensure_array(json_ensure_object(child, "metadata"), "ownerReferences"),
                owner_reference_write(&reference));
    return child;
}

static inline Json *add_job(Family *family, const Workload *owner) {
    return family_add(family, &JOBS, owned_by(workload_kind(owner), &owner->metadata, "{}"), T0);
}

static inline Json *add_pod(Family *family, const Json *job, const char *yaml) {
    CLEANUP(object_meta_free) ObjectMeta owner = object_meta_read(json_get(job, "metadata"));
    return family_add(family, &PODS, owned_by(JOBS.kind, &owner, yaml), T0);
}

// Takes a workload that may start as far as its pod.
static inline Workload *launch(Family *family, Workload *run, const char *pod_yaml) {
    assert_int_equal(decide(family, run, 0, ADMITTED), STEP_CREATE_JOB);
    Json *job = add_job(family, run);
    auto_free char *name = name_of_job(run);
    json_set_string(json_get(job, "metadata"), "name", name);
    assert_int_equal(decide(family, run, 0, ADMITTED), STEP_NONE);
    if (pod_yaml) add_pod(family, job, pod_yaml);
    assert_int_equal(decide(family, run, 1, PLAIN), STEP_NONE);
    return run;
}

static inline Workload *start(Family *family, const char *pod_yaml) {
    Workload *run = family_add_workload(family, &RUNS, from_yaml(SLOT), T0);
    assert_int_equal(decide(family, run, 0, PLAIN), STEP_ASK_ADMISSION);
    return launch(family, run, pod_yaml);
}
