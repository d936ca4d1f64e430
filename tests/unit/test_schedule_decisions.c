#include "common/spec/schedule.h"
#include "common/time/clock.h"
#include "controller/decide/conditions.h"
#include "controller/decide/health.h"
#include "controller/decide/history.h"
#include "controller/decide/slots.h"
#include "controller/decide/workload.h"
#include "controller/names.h"
#include "tests/unit/objects.h"

typedef enum { NO_CRASH, CRASH_BEFORE_CREATE, CRASH_BEFORE_STATUS } Crash;

// What the reconciler does, against a family that stands in for the API server. Gives the run that was created.
static Json *reconcile(Family *family, int64_t now, Crash crash, int64_t *wake) {
    Cron cron;
    auto_error Error *invalid = health_check_spec(family->schedule, NULL, &cron);
    auto_json Json *status = json_copy(json_get(family->schedule, "status"));
    auto_json Json *wanted = invalid ? NULL : slots_decide(family, &cron, now, status);
    if (crash == CRASH_BEFORE_CREATE) return NULL;
    assert_null(json_find(family->runs, "metadata.name", json_string(wanted, "metadata.name")));
    Json *run = wanted ? family_add(family, &RUNS, TAKE(wanted), now) : NULL;
    if (crash == CRASH_BEFORE_STATUS) return run;
    if (run) cJSON_Delete(slots_decide(family, &cron, now, status));
    int64_t next = health_decide(family, &cron, invalid, now, status);
    if (wake) *wake = next;
    json_set(family->schedule, "status", TAKE(status));
    auto_json Json *surplus = history_surplus(family);
    JSON_EACH(old, surplus) {
        cJSON_Delete(
            cJSON_DetachItemViaPointer(family->runs, json_find(family->runs, "metadata.uid", object_uid(old))));
    }
    return run;
}

static Json *step(Family *family, const char *now) {
    return reconcile(family, at_time(now), NO_CRASH, NULL);
}

static void finish(Json *run, const char *phase, int64_t now) {
    json_set(run, "status",
             json_build("{'phase':%s,'reason':'Because','startTime':%s,'completionTime':%s}", phase,
                        json_text(run, "metadata.creationTimestamp"), time_label(now).text));
}

// Three years with crashes, outages, long runs and failures: the runs' ranges must tile the slots exactly.
static void simulate(const char *spec, uint64_t seed) {
    auto_family Family family = family_with_schedule(spec);
    Cron cron;
    assert_ok(health_check_spec(family.schedule, NULL, &cron));
    int64_t start = at_time(CREATED), covered = start, slots = 0, runs = 0;
    for (int64_t now = start; now < start + DAY * 365 * 3;) {
        JSON_EACH(run, family.runs) {
            if (!workload_is_finished(run) && next_random(&seed) % 4)
                finish(run, next_random(&seed) % 3 ? PHASE_SUCCEEDED : PHASE_FAILED, now);
        }
        int64_t wake = now + 1;
        uint64_t luck = next_random(&seed) % 100;
        const Json *run = reconcile(&family, now,
                                    luck < 5    ? CRASH_BEFORE_CREATE
                                    : luck < 15 ? CRASH_BEFORE_STATUS
                                                : NO_CRASH,
                                    &wake);
        if (run) {
            assert_int_equal(json_time(run, "spec.slots.first"), cron_next(&cron, covered));
            covered = json_time(run, "spec.slots.last");
            assert_true(covered + slot_jitter(family.schedule) <= now &&
                        cron_next(&cron, covered) + slot_jitter(family.schedule) > now);
            slots += json_integer(run, "spec.slots.count");
            runs++;
        }
        assert_true(wake > now && json_count(family.runs) < 16);
        if (json_get(family.schedule, "status.lastSuccess"))
            assert_non_null(
                json_find(family.runs, "metadata.name", json_text(family.schedule, "status.lastSuccess.run")));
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
    Json *first = step(&family, "2026-01-01T01:00:00Z");
    assert_string_equal(object_name(first), "shop-20260101-010000");
    assert_null(step(&family, "2026-01-01T04:10:00Z"));
    finish(first, PHASE_SUCCEEDED, at_time("2026-01-01T04:20:00Z"));
    assert_json(json_get(step(&family, "2026-01-01T04:20:00Z"), "spec.slots"),
                "{first: '2026-01-01T02:00:00Z', last: '2026-01-01T04:00:00Z', count: 3}");
}

TEST(a_suspended_schedule_catches_up_once) {
    auto_family Family family = family_with_schedule("{suspend: true, runOnCreate: true}");
    assert_null(step(&family, "2026-02-01T00:00:00Z"));
    assert_true(json_is(family.schedule, "status.health", "Suspended") &&
                !json_get(family.schedule, "status.nextRunTime"));
    overlay(family.schedule, "{spec: {suspend: false, runOnCreate: false}}");
    assert_int_equal(json_integer(step(&family, "2026-02-01T00:00:00Z"), "spec.slots.count"), 31 * 24);
}

static void edit(Family *family, const char *spec) {
    overlay(json_get(family->schedule, "spec"), spec);
    json_set_integer(json_get(family->schedule, "metadata"), "generation",
                     json_integer(family->schedule, "metadata.generation") + 1);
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
    while (json_first(family.runs)) cJSON_DeleteItemFromArray(family.runs, 0);
    assert_null(step(&family, CREATED));
}

TEST(jitter_is_steady_and_differs_between_schedules) {
    auto_family Family family = family_with_schedule("{jitter: 30m}");
    int64_t jitter = slot_jitter(family.schedule), due = at_time("2026-01-01T01:00:00Z") + jitter;
    assert_in_range(jitter, 1, 30 * MINUTE);
    assert_null(reconcile(&family, due - 1, NO_CRASH, NULL));
    assert_int_equal(json_time(family.schedule, "status.nextRunTime"), due);
    assert_non_null(reconcile(&family, due, NO_CRASH, NULL));
    overlay(family.schedule, "{metadata: {name: other}}");
    assert_int_not_equal(slot_jitter(family.schedule), jitter);
}

TEST(conditions_tell_failure_and_lateness_apart) {
    auto_family Family family = family_with_schedule("{schedule: '@daily'}");
    step(&family, CREATED);
    assert_true(condition_holds(json_get(family.schedule, "status"), "Ready") &&
                json_is(family.schedule, "status.health", "NoBackupYet"));
    Json *run = step(&family, "2026-01-02T00:00:00Z");
    step(&family, "2026-01-02T00:59:59Z");
    assert_false(condition_holds(json_get(family.schedule, "status"), "Overdue"));
    step(&family, "2026-01-02T01:00:00Z");
    assert_true(json_is(family.schedule, "status.health", "Overdue"));
    finish(run, PHASE_SUCCEEDED, at_time("2026-01-02T01:10:00Z"));
    step(&family, "2026-01-02T01:10:00Z");
    assert_true(json_is(family.schedule, "status.health", "Healthy"));
    auto_json Json *settled = json_copy(json_get(family.schedule, "status"));
    step(&family, "2026-01-02T23:59:59Z");
    assert_true(json_equal(settled, json_get(family.schedule, "status")));
    finish(step(&family, "2026-01-03T00:00:00Z"), PHASE_FAILED, at_time("2026-01-03T00:01:00Z"));
    step(&family, "2026-01-03T00:01:00Z");
    assert_true(json_is(family.schedule, "status.health", "Failing") &&
                condition_holds(json_get(family.schedule, "status"), "Ready"));
}

TEST(an_inconclusive_trial_is_neither_passed_nor_failed) {
    auto_family Family family = family_with_schedule("{}");
    Json *run = step(&family, "2026-01-01T01:00:00Z");
    finish(run, PHASE_SUCCEEDED, at_time("2026-01-01T01:01:00Z"));
    overlay(run, "{status: {verification: {level: restore, result: Inconclusive, message: no postgis}}}");
    step(&family, "2026-01-01T01:01:00Z");
    const Json *verified = condition_find(json_get(family.schedule, "status"), "Verified");
    assert_true(json_is(verified, "status", "Unknown") && json_is(verified, "reason", "Inconclusive") &&
                json_is(verified, "message", "no postgis") && json_is(family.schedule, "status.health", "Warning"));
    overlay(run, "{status: {recheck: {damaged: [older]}}}");
    step(&family, "2026-01-01T01:02:00Z");
    assert_true(json_is(condition_find(json_get(family.schedule, "status"), "Verified"), "reason", "Damaged"));
}

TEST(a_bad_spec_stalls) {
    static const char *const SPECS[] = {"{timeZone: Mars/Olympus}", "{schedule: '0 0 30 2 *'}",
                                        "{destinations: [{name: d, volume: {path: /x}}]}",
                                        "{hooks: {before: [{name: h, exec: {pod: p, argv: [x]}}]}}"};
    for (size_t i = 0; i < LENGTH(SPECS); i++) {
        auto_family Family family = family_with_schedule(SPECS[i]);
        assert_null(step(&family, "2027-01-01T00:00:00Z"));
        assert_true(condition_holds(json_get(family.schedule, "status"), "Stalled") &&
                    !condition_holds(json_get(family.schedule, "status"), "Ready"));
    }
}

RUN_TESTS(CASE(every_slot_gets_exactly_one_run_for_years), CASE(waiting_slots_merge_into_one_run),
          CASE(a_suspended_schedule_catches_up_once), CASE(a_token_runs_once_for_each_change),
          CASE(jitter_is_steady_and_differs_between_schedules), CASE(conditions_tell_failure_and_lateness_apart),
          CASE(an_inconclusive_trial_is_neither_passed_nor_failed), CASE(a_bad_spec_stalls))
