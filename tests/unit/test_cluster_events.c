// What the cluster does to runs and restores: copies, evictions, queues and deleted claims.
#include "common/notify/outbox.h"
#include "common/spec/kube_object.h"
#include "controller/decide/copies.h"
#include "controller/decide/history.h"
#include "controller/decide/job.h"
#include "controller/objects/trim.h"
#include "tests/unit/workloads.h"

#define CHANNEL "notifications: [{name: ops, webhook: {url: 'http://hook'}}]"
#define APPLIED(json) ("{metadata: {annotations: {kubectl.kubernetes.io/last-applied-configuration: '" json "'}}}")
#define DRAINED "{status: {conditions: [{type: DisruptionTarget, status: 'True', message: drain}]}}"
#define INTERRUPTED ENDED("{message: '{\"phase\":\"Failed\",\"reason\":\"Interrupted\"}'}")
#define SUCCEEDED ENDED("{message: '{\"phase\":\"Succeeded\",\"reason\":\"Done\"}'}")

static Workload *add_from_server(Family *family, const Resource *resource, const char *yaml) {
    auto_json Json *object = from_yaml(yaml);
    return family_add_workload(family, resource, trim_object(resource, object), T0);
}

TEST(a_copy_is_refused_without_an_alarm_and_a_fresh_one_is_marked) {
    static const char *const COPIES[] = {
        "{metadata: {annotations: {holdfast.dev/started: another-uid}}}",
        "{metadata: {labels: {velero.io/restore-name: monday}}}",
        APPLIED("{\"status\":{\"phase\":\"Succeeded\"}}"),
    };
    for (size_t i = 0; i < LENGTH(COPIES); i++) {
        auto_family Family family = family_with_schedule("{" CHANNEL "}");
        Workload *restore = add_from_server(&family, &RESTORES, COPIES[i]),
                 *run = add_from_server(&family, &RUNS, COPIES[i]);
        assert_false(copy_needs_mark(restore));
        assert_int_equal(decide(&family, restore, 0, ADMITTED), STEP_NONE);
        assert_int_equal(decide(&family, run, 0, ADMITTED), STEP_NONE);
        assert_state(restore, "Failed", "AlreadyStarted");
        assert_state(run, "Skipped", "AlreadyStarted");
        assert_true(!restore->status.has_notifications && !run->status.has_notifications);
    }
    auto_family Family family = family_with_schedule("{}");
    Workload *fresh = add_from_server(
        &family, &RESTORES,
        "{metadata: {uid: own, annotations: {kubectl.kubernetes.io/last-applied-configuration: '{\"spec\":{}}'}}}");
    assert_true(copy_needs_mark(fresh));
    overlay_workload(fresh, "{metadata: {annotations: {holdfast.dev/started: own}}}");
    assert_false(copy_needs_mark(fresh));
    assert_int_equal(decide(&family, fresh, 0, ADMITTED), STEP_CREATE_JOB);
    assert_true(copy_needs_mark(add_from_server(&family, &RESTORES, "{status: {phase: Succeeded}}")));
}

static void drain(Family *family, const Workload *workload) {
    Json *pod = json_find(family->pods, "metadata.name", workload->status.job.pod);
    overlay(pod, DRAINED);
    json_set(json_get(pod, "status"), "containerStatuses", NULL);
    overlay(pod, INTERRUPTED);
}

TEST(an_evicted_backup_runs_again_within_retry_and_alarms_only_then) {
    auto_family Family family = family_with_schedule("{retry: {attempts: 2, delay: 10s}, " CHANNEL "}");
    Workload *run = start(&family, RUNNING);
    overlay(json_first(family.pods), DRAINED);
    decide(&family, run, 5, CONFIRMED);
    assert_state(run, "Running", "Running"); // the condition may yet be taken back
    drain(&family, run);
    decide(&family, run, 10, CONFIRMED);
    assert_state(run, "Pending", "Rerunning");
    assert_int_equal(run->status.notifications.count, 1);
    assert_int_equal(decide(&family, run, 19, PLAIN), STEP_NONE);
    assert_int_equal(decide(&family, run, 20, PLAIN), STEP_CREATE_JOB);

    auto_json Json *built = job_build(&family, run, &(PodSettings){0}, NULL);
    auto_json Json *order = json_parse(object_annotation(json_get(built, "spec.template"), ORDER_ANNOTATION));
    assert_int_equal(json_count(json_get(order, "endedRunners")), 1); // so that it clears up after the first
    Json *job = add_job(&family, run);
    JSON_COPY(json_get(job, "metadata"), json_get(built, "metadata"), "name");
    add_pod(&family, job, RUNNING);
    decide(&family, run, 20, PLAIN);
    drain(&family, run);
    decide(&family, run, 30, CONFIRMED);
    assert_state(run, "Failed", "Evicted");
    auto_json Json *outbox = outbox_entry_list_write(&run->status.notifications);
    assert_non_null(json_find(outbox, "event", "backup_failed"));
}

TEST(what_is_not_run_again) {
    static const char *const ENDS[][2] = {
        {"{status: {phase: Failed, reason: Evicted, message: over its own limit, containerStatuses: []}}", "Evicted"},
        {"{deleted: true}", "PodDeleted"},
    };
    for (size_t i = 0; i < LENGTH(ENDS); i++) {
        auto_family Family family = family_with_schedule("{}");
        Workload *run = start(&family, RUNNING);
        overlay(json_first(family.pods), ENDS[i][0]);
        decide(&family, run, 10, CONFIRMED);
        assert_state(run, "Failed", ENDS[i][1]);
    }
    auto_family Family family = family_with_schedule("{}");
    Workload *run = start(&family, RUNNING);
    overlay(json_first(family.pods), DRAINED);
    overlay(json_first(family.pods), SUCCEEDED);
    decide(&family, run, 10, CONFIRMED);
    assert_state(run, "Succeeded", "Done");

    Workload *restore = launch(&family, family_add_workload(&family, &RESTORES, json_object(), T0), RUNNING);
    drain(&family, restore);
    decide(&family, restore, 20, CONFIRMED);
    assert_state(restore, "Failed", "Evicted");
}

TEST(time_in_a_queue_is_no_start_timeout_and_a_preemption_is_an_eviction) {
    auto_family Family family = family_with_schedule("{timeout: 2h}");
    Workload *run = start(&family, NULL);
    Json *job = json_first(family.jobs);
    overlay(job, "{spec: {suspend: true}}");
    assert_int_equal(decide(&family, run, 7199, PLAIN), STEP_NONE);
    assert_state(run, "Pending", "JobSuspended");
    assert_int_equal(decide(&family, run, 7200, PLAIN), STEP_DELETE_JOB);

    overlay(job, "{spec: {suspend: false}, status: {conditions: [{type: Suspended, status: 'False', "
                 "lastTransitionTime: '2026-01-01T02:00:00Z'}]}}");
    Json *pod = add_pod(&family, job, "{metadata: {creationTimestamp: '2026-01-01T02:00:00Z'}}");
    assert_int_equal(decide(&family, run, 3600 + 299, PLAIN), STEP_NONE);
    assert_state(run, "Pending", "Starting");
    overlay(job, "{spec: {suspend: true}}");
    overlay(pod, INTERRUPTED);
    assert_int_equal(decide(&family, run, 4000, CONFIRMED), STEP_DELETE_JOB);
    assert_state(run, "Pending", "Rerunning");
}

TEST(a_finished_pod_goes_once_it_keeps_a_claim_or_has_a_disk_of_its_own) {
    auto_family Family family = family_with_schedule("{}");
    Workload *run = start(&family, SUCCEEDED);
    Json *pod = json_first(family.pods);
    overlay(pod, "{spec: {volumes: [{persistentVolumeClaim: {claimName: data}}]}, status: {phase: Succeeded}}");
    auto_json Json *deleted = from_yaml("{other: '2026-01-01T01:10:00Z'}");
    WorkloadView view = {.family = &family, .workload = run, .deleted_claims = deleted, .now = T0 + 600};
    assert_int_equal(decide(&family, run, 600, view), STEP_NONE);
    overlay(deleted, "{data: '2026-01-01T01:10:00Z'}");
    WorkloadDecision decision = workload_decide(&view);
    workload_status_free(&decision.status);
    assert_true(decision.step == STEP_DELETE_JOB && decision.keep_log_by > view.now);
    overlay(pod, "{spec: {volumes: [{ephemeral: {}}]}}");
    assert_int_equal(decide(&family, run, 2, PLAIN), STEP_DELETE_JOB);
}

TEST(a_crash_just_after_a_queue_admitted_the_job_is_no_preemption) {
    auto_family Family family = family_with_schedule("{}");
    Workload *run = start(&family, RUNNING);
    overlay(json_first(family.pods), ENDED("{exitCode: 139}"));
    overlay(json_first(family.jobs), "{status: {conditions: [{type: Suspended, status: 'False', "
                                     "lastTransitionTime: '2026-01-01T01:00:01Z'}]}}");
    decide(&family, run, 10, CONFIRMED);
    assert_state(run, "Failed", "RunnerCrashed");
}

TEST(runs_stay_for_their_undelivered_notices_up_to_a_limit) {
    auto_family Family family = family_with_schedule("{}");
    for (int i = 0; i < 402; i++)
        family_add_workload(&family, &RUNS,
                            owned_by(SCHEDULES.kind, &family.schedule.metadata,
                                     "{status: {phase: Failed, notifications: [{state: Pending}]}}"),
                            T0);
    Workloads surplus = history_surplus(&family);
    assert_int_equal(surplus.count, 2);
    assert_string_equal(surplus.items[0]->metadata.uid, family.runs.items[0]->metadata.uid);
    free(surplus.items);
}

static Workload *add_restore(Family *family, const char *spec_yaml) {
    return family_add_workload(family, &RESTORES, json_build("{'spec':%j}", from_yaml(spec_yaml)), T0);
}

TEST(a_dry_run_stands_outside_the_line_and_tells_nobody) {
    auto_family Family family = family_with_schedule("{overlap: Skip, " CHANNEL "}");
    Workload *plan = launch(&family, add_restore(&family, "{dryRun: true}"), RUNNING);
    assert_state(start(&family, RUNNING), "Running", "Running");
    Workload *second = add_restore(&family, "{dryRun: true}");
    decide(&family, second, 2, PLAIN);
    assert_state(second, "Pending", "WaitingForTurn");
    overlay(json_first(family.pods), SUCCEEDED);
    decide(&family, plan, 3, CONFIRMED);
    assert_state(plan, "Succeeded", "Done");
    assert_false(plan->status.has_notifications);
    assert_int_equal(decide(&family, second, 3, PLAIN), STEP_CREATE_JOB); // beside the backup, with no place asked for
}

TEST(a_long_plan_comes_from_the_log_and_says_what_it_leaves_out) {
    auto_family Family family = family_with_schedule("{}");
    Workload *restore = launch(&family, add_restore(&family, "{dryRun: true}"), RUNNING);
    overlay(json_first(family.pods), SUCCEEDED);
    assert_int_equal(decide(&family, restore, 2, PLAIN), STEP_CONFIRM);
    CLEANUP(workload_status_free)
    WorkloadStatus result =
        READ_YAML(workload_status, "{phase: Succeeded, reason: DryRunPassed, plan: [{name: shop, lost: []}]}");
    for (int i = 0; i < 20000; i++) strings_add(&result.plan.items[0].lost, "table public.orders_2026_01");
    decide(&family, restore, 2, (WorkloadView){.confirmed = true, .log_result = result});
    assert_state(restore, "Succeeded", "DryRunPassed");
    const Strings *lost = &restore->status.plan.items[0].lost;
    assert_int_equal(lost->count, 1025);
    assert_true(text_starts_with(lost->items[1024], "and 18976 more"));
}

TEST(the_undo_command_is_given_where_anything_may_have_changed) {
    static const char *const CASES[][2] = {
        {"{phase: Succeeded, safetyBackupId: s1, undo: forged}", "yes"},
        {"{phase: Failed, safetyBackupId: s1, rolledBack: false}", "yes"},
        {"{phase: Failed, safetyBackupId: s1, rolledBack: true, artifacts: [{name: first}]}", "yes"},
        {NULL, "yes"}, // the pod was lost
        {"{phase: Failed, safetyBackupId: s1, rolledBack: true}", NULL},
        {"{phase: Failed, safetyBackupId: s1}", NULL},
        {"{phase: Succeeded, safetyBackupId: 's1; reboot'}", NULL},
    };
    for (size_t i = 0; i < LENGTH(CASES); i++) {
        auto_family Family family = family_with_schedule("{}");
        Workload *restore = add_restore(
            &family, "{scheduleName: shop, identitySecretRef: {name: k, key: k}, target: {mysql: {host: b}}}");
        overlay_workload(restore, "{metadata: {name: back}}");
        launch(&family, restore, RUNNING);
        CLEANUP(progress_free) Progress progress = READ_YAML(progress, "{stage: safety-backup, safetyBackupId: s1}");
        decide(&family, restore, 2, (WorkloadView){.progress = progress});
        assert_string_equal(stage_name(restore->status.stage), "safety-backup");
        overlay(json_first(family.pods), "{deleted: true}");
        CLEANUP(workload_status_free) WorkloadStatus result = {0};
        if (CASES[i][0]) result = READ_YAML(workload_status, CASES[i][0]);
        decide(&family, restore, 3, (WorkloadView){.confirmed = true, .log_result = result});
        assert_string_equal(text_or_empty(restore->status.undo),
                            CASES[i][1] ? "kubectl holdfast restore shop --namespace ns --backup s1 --overwrite "
                                          "--target-of back --identity KEY_FILE"
                                        : "");
    }
}

RUN_TESTS(CASE(a_copy_is_refused_without_an_alarm_and_a_fresh_one_is_marked),
          CASE(an_evicted_backup_runs_again_within_retry_and_alarms_only_then), CASE(what_is_not_run_again),
          CASE(time_in_a_queue_is_no_start_timeout_and_a_preemption_is_an_eviction),
          CASE(a_finished_pod_goes_once_it_keeps_a_claim_or_has_a_disk_of_its_own),
          CASE(a_crash_just_after_a_queue_admitted_the_job_is_no_preemption),
          CASE(runs_stay_for_their_undelivered_notices_up_to_a_limit),
          CASE(a_dry_run_stands_outside_the_line_and_tells_nobody),
          CASE(a_long_plan_comes_from_the_log_and_says_what_it_leaves_out),
          CASE(the_undo_command_is_given_where_anything_may_have_changed))
