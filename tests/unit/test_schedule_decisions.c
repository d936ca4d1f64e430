#include "common/base/clock.h"
#include "common/spec/kube_object.h"
#include "common/spec/schedule.h"
#include "controller/decide/conditions.h"
#include "controller/decide/health.h"
#include "controller/decide/history.h"
#include "controller/decide/slots.h"
#include "controller/decide/workload.h"
#include "controller/objects/names.h"
#include "tests/unit/objects.h"

typedef enum { NO_CRASH, CRASH_BEFORE_CREATE, CRASH_BEFORE_STATUS } Crash;

static const Workload *run_named(const Family *family, const char *name) {
    VECTOR_EACH(run, &family->runs) {
        if (text_equal((*run)->metadata.name, name)) return *run;
    }
    return NULL;
}

// What the reconciler does, against a family that stands in for the API server. Gives the run that was created.
static Workload *reconcile(Family *family, int64_t now, Crash crash, int64_t *wake) {
    Cron cron;
    auto_error Error *invalid = health_check_spec(&family->schedule.spec, &(PodSettings){0}, &cron);
    CLEANUP(schedule_status_free) ScheduleStatus status = schedule_status_copy(&family->schedule.status);
    CLEANUP(workload_free) Workload wanted = {0};
    bool is_due = !invalid && slots_due_run(family, &cron, now, &wanted);
    if (crash == CRASH_BEFORE_CREATE) return NULL;
    if (is_due) assert_null(run_named(family, wanted.metadata.name));
    Workload *run = is_due ? family_add_workload(family, &RUNS, workload_write(&wanted), now) : NULL;
    if (crash == CRASH_BEFORE_STATUS) return run;
    if (!invalid) slots_record(family, &status);
    int64_t next = health_decide(family, &cron, invalid, now, &status);
    if (wake) *wake = next;
    auto_json Json *written = schedule_status_write(&status);
    schedule_status_free(&family->schedule.status);
    family->schedule.status = schedule_status_read(written);
    Workloads surplus = history_surplus(family);
    VECTOR_EACH(old, &surplus) {
        family_remove_run(family, *old);
    }
    free(surplus.items);
    return run;
}

static Workload *step(Family *family, const char *now) {
    return reconcile(family, at_time(now), NO_CRASH, NULL);
}

static void finish(Workload *run, Phase phase, int64_t now) {
    workload_status_free(&run->status);
    run->status = (WorkloadStatus){.present = true,
                                   .phase = phase,
                                   .cause = {.present = true, .reason = text_copy("Because")},
                                   .start_time = run->metadata.creation_timestamp,
                                   .completion_time = now};
}

// Three years with crashes, outages, long runs and failures: the runs' ranges must tile the slots exactly.
static void simulate(const char *spec, uint64_t seed) {
    auto_family Family family = family_with_schedule(spec);
    Cron cron;
    assert_ok(health_check_spec(&family.schedule.spec, &(PodSettings){0}, &cron));
    int64_t start = at_time(CREATED), covered = start, slots = 0, runs = 0;
    for (int64_t now = start; now < start + DAY * 365 * 3;) {
        VECTOR_EACH(run, &family.runs) {
            if (!workload_is_finished(*run) && next_random(&seed) % 4)
                finish(*run, next_random(&seed) % 3 ? PHASE_SUCCEEDED : PHASE_FAILED, now);
        }
        int64_t wake = now + 1;
        uint64_t luck = next_random(&seed) % 100;
        const Workload *run = reconcile(&family, now,
                                        luck < 5    ? CRASH_BEFORE_CREATE
                                        : luck < 15 ? CRASH_BEFORE_STATUS
                                                    : NO_CRASH,
                                        &wake);
        if (run) {
            assert_int_equal(run->run.slots.first, cron_next(&cron, covered));
            covered = run->run.slots.last;
            assert_true(covered + slot_jitter(&family.schedule) <= now &&
                        cron_next(&cron, covered) + slot_jitter(&family.schedule) > now);
            slots += run->run.slots.count;
            runs++;
        }
        assert_true(wake > now && family.runs.count < 16);
        if (family.schedule.status.last_success.present)
            assert_non_null(run_named(&family, family.schedule.status.last_success.run));
        now = luck == 99 ? now + 9 * DAY : smaller(wake, now + 7 * HOUR);
    }
    assert_int_equal(slots, cron_slots(&cron, start, covered).count);
    assert_true(runs > 500 && runs < slots);
}

TEST(every_slot_gets_exactly_one_run_for_years) {
    simulate("{schedule: '30 2 * * *', timeZone: Europe/Berlin}", 1);
    simulate("{schedule: '0 */6 * * *', timeZone: America/Santiago, jitter: 2h, history: {succeeded: 0, failed: 0}}",
             2);
    simulate("{schedule: '@every 5h', overlap: Skip}", 3);
}

TEST(waiting_slots_merge_into_one_run) {
    auto_family Family family = family_with_schedule("{}");
    assert_null(step(&family, "2026-01-01T00:59:59Z"));
    Workload *first = step(&family, "2026-01-01T01:00:00Z");
    assert_string_equal(first->metadata.name, "shop-20260101-010000");
    assert_null(step(&family, "2026-01-01T04:10:00Z"));
    finish(first, PHASE_SUCCEEDED, at_time("2026-01-01T04:20:00Z"));
    assert_written(run_slots_write(&step(&family, "2026-01-01T04:20:00Z")->run.slots),
                   "{first: '2026-01-01T02:00:00Z', last: '2026-01-01T04:00:00Z', count: 3}");
}

TEST(a_suspended_schedule_catches_up_once) {
    auto_family Family family = family_with_schedule("{suspend: true, runOnCreate: true}");
    assert_null(step(&family, "2026-02-01T00:00:00Z"));
    assert_true(family.schedule.status.health == HEALTH_SUSPENDED && !family.schedule.status.next_run_time);
    overlay_schedule(&family, "{spec: {suspend: false, runOnCreate: false}}");
    assert_int_equal(step(&family, "2026-02-01T00:00:00Z")->run.slots.count, 31 * 24);
}

static void edit(Family *family, const char *spec) {
    auto_free char *yaml = text_format("{spec: %s}", spec);
    overlay_schedule(family, yaml);
    family->schedule.metadata.generation++;
}

TEST(a_token_runs_once_for_each_change) {
    auto_family Family family = family_with_schedule("{runNow: a, runOnCreate: true}");
    assert_non_null(reconcile(&family, at_time(CREATED), CRASH_BEFORE_STATUS, NULL));
    edit(&family, "{timeout: 1h}");
    assert_null(step(&family, CREATED));
    static const char *const CHANGES[] = {"{runNow: b}", "{runNow: a}", "{runNow: b}"};
    for (size_t i = 0; i < LENGTH(CHANGES); i++) {
        edit(&family, CHANGES[i]);
        assert_non_null(step(&family, CREATED));
        assert_null(step(&family, CREATED));
    }
    while (family.runs.count) family_remove_run(&family, family.runs.items[0]);
    assert_null(step(&family, CREATED));
}

TEST(jitter_is_steady_and_differs_between_schedules) {
    auto_family Family family = family_with_schedule("{jitter: 30m}");
    int64_t jitter = slot_jitter(&family.schedule), due = at_time("2026-01-01T01:00:00Z") + jitter;
    assert_in_range(jitter, 1, 30 * MINUTE);
    assert_null(reconcile(&family, due - 1, NO_CRASH, NULL));
    assert_int_equal(family.schedule.status.next_run_time, due);
    assert_non_null(reconcile(&family, due, NO_CRASH, NULL));
    overlay_schedule(&family, "{metadata: {name: other}}");
    assert_int_not_equal(slot_jitter(&family.schedule), jitter);
}

TEST(conditions_tell_failure_and_lateness_apart) {
    auto_family Family family = family_with_schedule("{schedule: '@daily'}");
    step(&family, CREATED);
    assert_true(condition_holds(&family.schedule.status.conditions, CONDITION_TYPE_READY) &&
                family.schedule.status.health == HEALTH_NO_BACKUP_YET);
    Workload *run = step(&family, "2026-01-02T00:00:00Z");
    step(&family, "2026-01-02T00:59:59Z");
    assert_false(condition_holds(&family.schedule.status.conditions, CONDITION_TYPE_OVERDUE));
    step(&family, "2026-01-02T01:00:00Z");
    assert_true(family.schedule.status.health == HEALTH_OVERDUE);
    finish(run, PHASE_SUCCEEDED, at_time("2026-01-02T01:10:00Z"));
    step(&family, "2026-01-02T01:10:00Z");
    assert_true(family.schedule.status.health == HEALTH_HEALTHY);
    auto_json Json *settled = schedule_status_write(&family.schedule.status);
    step(&family, "2026-01-02T23:59:59Z");
    auto_json Json *later = schedule_status_write(&family.schedule.status);
    assert_true(json_equal(settled, later));
    finish(step(&family, "2026-01-03T00:00:00Z"), PHASE_FAILED, at_time("2026-01-03T00:01:00Z"));
    step(&family, "2026-01-03T00:01:00Z");
    assert_true(family.schedule.status.health == HEALTH_FAILING &&
                condition_holds(&family.schedule.status.conditions, CONDITION_TYPE_READY));
}

TEST(an_inconclusive_trial_is_neither_passed_nor_failed) {
    auto_family Family family = family_with_schedule("{}");
    Workload *run = step(&family, "2026-01-01T01:00:00Z");
    finish(run, PHASE_SUCCEEDED, at_time("2026-01-01T01:01:00Z"));
    overlay_workload(run, "{status: {verification: {level: restore, result: Inconclusive, message: no postgis}}}");
    step(&family, "2026-01-01T01:01:00Z");
    const Condition *verified = condition_find(&family.schedule.status.conditions, CONDITION_TYPE_VERIFIED);
    assert_true(verified && verified->status == CONDITION_STATUS_UNKNOWN &&
                text_equal(verified->reason, "Inconclusive") && text_equal(verified->message, "no postgis") &&
                family.schedule.status.health == HEALTH_WARNING);
    overlay_workload(run, "{status: {recheck: {damaged: [older]}}}");
    step(&family, "2026-01-01T01:02:00Z");
    verified = condition_find(&family.schedule.status.conditions, CONDITION_TYPE_VERIFIED);
    assert_true(verified && text_equal(verified->reason, "Damaged"));
}

TEST(a_bad_spec_stalls) {
    static const char *const SPECS[] = {"{timeZone: Mars/Olympus}", "{schedule: '0 0 30 2 *'}",
                                        "{destinations: [{name: d, volume: {path: /x}}]}",
                                        "{hooks: {before: [{name: h, exec: {pod: p, argv: [x]}}]}}"};
    for (size_t i = 0; i < LENGTH(SPECS); i++) {
        auto_family Family family = family_with_schedule(SPECS[i]);
        assert_null(step(&family, "2027-01-01T00:00:00Z"));
        assert_true(condition_holds(&family.schedule.status.conditions, CONDITION_TYPE_STALLED) &&
                    !condition_holds(&family.schedule.status.conditions, CONDITION_TYPE_READY));
    }
}

RUN_TESTS(CASE(every_slot_gets_exactly_one_run_for_years), CASE(waiting_slots_merge_into_one_run),
          CASE(a_suspended_schedule_catches_up_once), CASE(a_token_runs_once_for_each_change),
          CASE(jitter_is_steady_and_differs_between_schedules), CASE(conditions_tell_failure_and_lateness_apart),
          CASE(an_inconclusive_trial_is_neither_passed_nor_failed), CASE(a_bad_spec_stalls))
