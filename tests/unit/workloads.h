// Leads runs and restores through the controller's decisions.
#pragma once

#include "controller/decide/workload.h"
#include "controller/names.h"
#include "tests/unit/objects.h"

#define T0 at_time("2026-01-01T01:00:00Z")
#define SLOT "{spec: {scheduleName: shop, slots: {last: '2026-01-01T01:00:00Z'}}}"
#define RUNNING "{status: {containerStatuses: [{name: runner, state: {running: {startedAt: '2026-01-01T01:00:00Z'}}}]}}"
#define ENDED(state) "{status: {containerStatuses: [{name: runner, state: {terminated: " state "}}]}}"

// Decides, and stores the status unless the step comes before the write.
static inline WorkloadStep decide(Family *family, Json *workload, int64_t seconds, WorkloadView view) {
    view.family = family;
    view.workload = workload;
    view.now = T0 + seconds;
    view.start_timeout = 300;
    WorkloadDecision decision = workload_decide(&view);
    if (decision.step == STEP_ASK_ADMISSION || decision.step == STEP_CREATE_JOB || decision.step == STEP_CONFIRM)
        cJSON_Delete(decision.status);
    else
        json_set(workload, "status", decision.status);
    return decision.step;
}
#define PLAIN ((WorkloadView){0})
#define ADMITTED ((WorkloadView){.admitted = true})
#define CONFIRMED ((WorkloadView){.confirmed = true})

static inline void assert_state(const Json *workload, const char *phase, const char *reason) {
    assert_string_equal(json_text(workload, "status.phase"), phase);
    assert_string_equal(json_text(workload, "status.reason"), reason);
}

static inline Json *add_child(Family *family, const Resource *resource, const Json *owner, const char *yaml) {
    Json *child = from_yaml(yaml);
    json_set(json_ensure_object(child, "metadata"), "ownerReferences", owner_references(owner));
    return family_add(family, resource, child, T0);
}

// Takes a workload that may start as far as its pod.
static inline Json *launch(Family *family, Json *run, const char *pod_yaml) {
    assert_int_equal(decide(family, run, 0, ADMITTED), STEP_CREATE_JOB);
    Json *job = add_child(family, &JOBS, run, "{}");
    auto_free char *name = name_of_job(run);
    json_set_string(json_get(job, "metadata"), "name", name);
    assert_int_equal(decide(family, run, 0, ADMITTED), STEP_NONE);
    if (pod_yaml) add_child(family, &PODS, job, pod_yaml);
    assert_int_equal(decide(family, run, 1, PLAIN), STEP_NONE);
    return run;
}

static inline Json *start(Family *family, const char *pod_yaml) {
    Json *run = family_add(family, &RUNS, from_yaml(SLOT), T0);
    assert_int_equal(decide(family, run, 0, PLAIN), STEP_ASK_ADMISSION);
    return launch(family, run, pod_yaml);
}
