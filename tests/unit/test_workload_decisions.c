#include "common/base/clock.h"
#include "controller/decide/job.h"
#include "controller/decide/notifications.h"
#include "tests/unit/workloads.h"

TEST(a_recorded_job_is_never_made_again) {
    auto_family Family family = family_with_schedule("{}");
    Workload *run = start(&family, NULL);
    cJSON_DeleteItemFromArray(family.jobs, 0);
    assert_int_equal(decide(&family, run, 2, ADMITTED), STEP_CONFIRM);
    assert_int_equal(decide(&family, run, 2, CONFIRMED), STEP_NONE);
    assert_state(run, "Failed", "JobDeleted");
    assert_int_equal(decide(&family, run, 3, ADMITTED), STEP_NONE);
}

TEST(each_end_has_its_own_reason) {
    static const char *const CASES[][3] = {
        {ENDED("{message: '{\"phase\":\"Succeeded\",\"reason\":\"BackupStored\"}', reason: OOMKilled}"), "Succeeded",
         "BackupStored"},
        {ENDED("{message: '{\"phase\":\"Failed\",\"reason\":\"DumpFailed\"}', reason: OOMKilled}"), "Failed",
         "OOMKilled"},
        {ENDED("{exitCode: 139}"), "Failed", "RunnerCrashed"},
        {ENDED("{exitCode: 0}"), "Failed", "RunnerCrashed"},
        {ENDED("{message: '{\"phase\":\"Succeeded\",\"dumpBytes\":\"many\"}'}"), "Failed", "RunnerCrashed"},
        {"{status: {phase: Failed, reason: Evicted, message: disk}}", "Failed", "Evicted"},
        {"{deleted: true, status: {conditions: [{type: DisruptionTarget, status: 'True'}]}}", "Failed", "Evicted"},
        {"{status: {phase: Failed, containerStatuses: [], initContainerStatuses: [{name: mesh, state: {terminated: "
         "{exitCode: 3, finishedAt: '2026-01-01T01:00:01Z'}}}]}}",
         "Failed", "InitContainerFailed"},
        {"{deleted: true}", "Failed", "PodDeleted"},
        {"{metadata: {deletionTimestamp: '2026-01-01T01:00:30Z'}}", "Failed", "PodDeleted"}, // its node is gone
        {"{metadata: {deletionTimestamp: '2026-01-01T01:05:00Z'}}", "Running", "Running"},
    };
    for (size_t i = 0; i < LENGTH(CASES); i++) {
        auto_family Family family = family_with_schedule("{retry: {attempts: 1}}");
        Workload *run = start(&family, RUNNING);
        overlay(json_first(family.pods), CASES[i][0]);
        decide(&family, run, 100, CONFIRMED);
        assert_state(run, CASES[i][1], CASES[i][2]);
        assert_int_equal(run->status.job.ended_runner != NULL,
                         text_contains(CASES[i][0], "runner, state: {terminated"));
    }
}

TEST(a_stuck_pod_is_removed_before_its_run_fails) {
    auto_family Family family = family_with_schedule("{}");
    Workload *run = start(&family, "{status: {conditions: [{type: PodScheduled, status: 'False', message: no node}]}}");
    assert_state(run, "Pending", "Unschedulable");
    assert_int_equal(decide(&family, run, 299, PLAIN), STEP_NONE);
    assert_int_equal(decide(&family, run, 300, PLAIN), STEP_DELETE_JOB);
    assert_state(run, "Pending", "Unschedulable");
    cJSON_DeleteItemFromArray(family.jobs, 0);
    overlay(json_first(family.pods), "{deleted: true}");
    decide(&family, run, 301, CONFIRMED);
    assert_state(run, "Failed", "Unschedulable");
}

TEST(one_at_a_time_and_restores_first) {
    auto_family Family family = family_with_schedule("{}");
    Workload *first = start(&family, RUNNING), *second = family_add_workload(&family, &RUNS, from_yaml(SLOT), T0 + 1),
             *restore = family_add_workload(&family, &RESTORES, json_object(), T0 + 2);
    decide(&family, restore, 2, ADMITTED);
    assert_state(restore, "Pending", "WaitingForTurn");
    family_remove_run(&family, first);
    decide(&family, restore, 3, ADMITTED);
    assert_state(restore, "Pending", "WaitingForTurn"); // the deleted run's pod is still at work
    overlay(json_first(family.pods), ENDED("{}"));
    assert_int_equal(decide(&family, restore, 4, ADMITTED), STEP_CREATE_JOB);
    decide(&family, second, 4, ADMITTED);
    assert_state(second, "Pending", "WaitingForTurn");
    overlay_schedule(&family, "{spec: {overlap: Skip}}");
    decide(&family, second, 4, ADMITTED);
    assert_state(second, "Skipped", "Overlap");
}

TEST(a_slot_past_its_deadline_is_recorded_and_told) {
    auto_family Family family =
        family_with_schedule("{startingDeadline: 1m, notifications: [{name: ops, webhook: {url: 'http://hook'}}]}");
    Workload *run = family_add_workload(&family, &RUNS, from_yaml(SLOT), T0);
    decide(&family, run, 60, (WorkloadView){.refused = true});
    assert_state(run, "Pending", "Queued");
    decide(&family, run, 61, ADMITTED);
    assert_state(run, "Skipped", "DeadlineMissed");
    assert_true(outbox_has_pending(&run->status.notifications));
}

TEST(a_slow_run_warns_once_and_events_keep_their_order) {
    auto_family Family family =
        family_with_schedule("{warnAfter: 1m, notifications: [{name: ops, webhook: {url: 'http://hook'}}]}");
    Workload *run = start(&family, RUNNING);
    for (int64_t seconds = 30; seconds < 200; seconds += 30)
        assert_int_equal(decide(&family, run, seconds, PLAIN), STEP_NONE);
    overlay(json_first(family.pods), ENDED("{message: '{\"phase\":\"Succeeded\"}'}"));
    decide(&family, run, 200, PLAIN);
    auto_json Json *events = json_array();
    VECTOR_EACH(entry, &run->status.notifications) {
        assert_int_equal(outbox_is_next(&run->status.notifications, entry), !json_first(events));
        json_append_string(events, event_name(entry->event));
    }
    assert_json(events, "[backup_started, backup_warning, backup_success]");
    add_pod(&family, json_first(family.jobs), "{}"); // a second pod, behind its gate
    assert_int_equal(decide(&family, run, 210, PLAIN), STEP_NONE);
    assert_int_equal(decide(&family, run, 220, PLAIN), STEP_DELETE_JOB); // a sidecar is still running
}

TEST(a_job_mounts_only_what_its_task_needs) {
    auto_family Family family =
        family_with_schedule("{source: {command: {env: [{name: A, valueSecretRef: {name: db, key: a}}]}}, "
                             "notifications: [{name: ops, webhook: {urlSecretRef: {name: chat, key: url}}}],"
                             "pod: {env: [{name: B, value: own}], securityContext: {runAsUser: 7}}}");
    CLEANUP(pod_settings_free)
    PodSettings defaults = READ_YAML(
        pod_settings,
        "{image: img, env: [{name: B, value: default}, {name: C, value: default}], securityContext: {fsGroup: 9}}");
    CLEANUP(pod_settings_free) PodSettings settings = job_pod_settings(&defaults, &family.schedule.spec.pod);
    auto_json Json *job = job_build(&family, family_add_workload(&family, &RUNS, from_yaml(SLOT), T0), &settings, NULL);
    auto_free char *text = json_print(job);
    assert_true(text_contains(text, "secrets/db/a") && !text_contains(text, "chat"));
    const Json *pod = json_get(job, "spec.template.spec");
    assert_json(json_get(pod, "automountServiceAccountToken"), "false");
    assert_json(json_get(pod, "securityContext"),
                "{runAsNonRoot: true, seccompProfile: {type: RuntimeDefault}, runAsUser: 7, fsGroup: 9}");
    assert_json(json_get(json_first(json_get(pod, "containers")), "env"),
                "[{name: HOME, value: /tmp}, {name: C, value: default}, {name: B, value: own}]");
}

RUN_TESTS(CASE(a_recorded_job_is_never_made_again), CASE(each_end_has_its_own_reason),
          CASE(a_stuck_pod_is_removed_before_its_run_fails), CASE(one_at_a_time_and_restores_first),
          CASE(a_slot_past_its_deadline_is_recorded_and_told), CASE(a_slow_run_warns_once_and_events_keep_their_order),
          CASE(a_job_mounts_only_what_its_task_needs))
