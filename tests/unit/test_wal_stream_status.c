// What the reports of a WAL stream, and their absence, do to a schedule's status.
#include "common/base/clock.h"
#include "common/spec/status.h"
#include "controller/decide/base_backup.h"
#include "controller/decide/conditions.h"
#include "controller/decide/health.h"
#include "controller/decide/stream_status.h"
#include "tests/unit/streams.h"

#define GAP(time) "{lastGap: {time: '" time "', message: lost}}"

// Says whether the status would be written.
static bool apply(Family *family, int64_t seconds, StreamNews news) {
    ScheduleStatus *status = &family->schedule.status;
    auto_json Json *before = schedule_status_write(status);
    news.now = T0 + seconds;
    news.start_timeout = 300;
    stream_status_decide(&family->schedule, &news, status);
    auto_json Json *after = schedule_status_write(status);
    point_in_time_status_free(&news.report);
    return !json_equal(before, after);
}

// A running pod whose last line is from `seconds`.
static StreamNews line_of(int64_t seconds, int64_t lag, const char *yaml) {
    Label time = time_label(T0 + seconds);
    auto_json Json *line = json_build(
        "{'stream':{'time':%s,'lagSeconds':%i,'windows':[{'from':%s,'to':%s}],'streams':[{'lagSeconds':%i}]}}",
        time.text, lag, CREATED, time.text, lag);
    overlay(json_get(line, "stream"), yaml);
    return (StreamNews){
        .report = stream_report_read(line), .pod = "p", .running = true, .is_its_report = true, .listening_since = T0};
}

static bool hear(Family *family, int64_t seconds, int64_t lag, const char *yaml) {
    return apply(family, seconds, line_of(seconds, lag, yaml));
}

static void assert_streaming(const Family *family, const char *status, const char *reason) {
    const Condition *condition = condition_find(&family->schedule.status.conditions, CONDITION_TYPE_STREAMING);
    assert_string_equal(condition_status_name(condition->status), status);
    assert_string_equal(condition->reason, reason);
}

// When the outbox's one entry of that event was made, or -1.
static int64_t posted_at(const Family *family, Event event) {
    VECTOR_EACH(entry, &family->schedule.status.notifications) {
        if (entry->event == event) return entry->time - T0;
    }
    return -1;
}

static Health health_of(Family *family) {
    overlay_schedule(family,
                     "{status: {lastSuccess: {time: '2026-01-01T01:00:00Z', startTime: '2026-01-01T01:00:00Z'}}}");
    Cron cron;
    assert_ok(health_check_spec(&family->schedule.spec, &(PodSettings){0}, &cron));
    CLEANUP(schedule_status_free) ScheduleStatus status = schedule_status_copy(&family->schedule.status);
    health_decide(family, &cron, NULL, T0, &status);
    return status.health;
}

TEST(a_healthy_stream_is_written_once_a_minute_and_news_at_once) {
    auto_family Family family = family_with_stream("{}");
    int writes = 0;
    for (int64_t seconds = 0; seconds < 600; seconds += 10) writes += hear(&family, seconds, seconds % 30, "{}");
    assert_int_equal(writes, 10);
    assert_streaming(&family, "True", "Streaming");
    assert_int_equal(health_of(&family), HEALTH_HEALTHY);
    assert_true(hear(&family, 595, 0, "{warnings: [unlimited]}"));
    assert_int_equal(health_of(&family), HEALTH_WARNING);
    assert_int_equal(family.schedule.status.notifications.count, 0);
}

TEST(a_lag_raises_one_alarm_for_each_episode) {
    auto_family Family family = family_with_stream("{}");
    hear(&family, 0, 60, "{reason: Unreachable, message: down}");
    assert_streaming(&family, "True", "Streaming");
    hear(&family, 10, 70, "{reason: Unreachable, message: down}");
    assert_streaming(&family, "False", "Unreachable");
    assert_int_equal(health_of(&family), HEALTH_FAILING);
    apply(&family, 20, (StreamNews){0});
    hear(&family, 200, 260, "{}");
    assert_streaming(&family, "False", "Lagging");
    assert_int_equal(posted_at(&family, EVENT_STREAM_LAGGING), 10);
    hear(&family, 210, 0, "{}");
    assert_streaming(&family, "True", "Streaming");
    hear(&family, 300, 61, "{}");
    assert_int_equal(posted_at(&family, EVENT_STREAM_LAGGING), 300);
    assert_int_equal(family.schedule.status.notifications.count, 1);
}

TEST(the_lag_of_a_dead_pod_grows_from_its_last_report) {
    auto_family Family family = family_with_stream("{}");
    hear(&family, 0, 0, "{}");
    assert_false(hear(&family, 50, 5, "{}"));
    StreamNews dead = line_of(50, 5, "{}");
    dead.running = false;
    dead.obstacle.reason = "Evicted";
    apply(&family, 55, dead);
    const PointInTimeStatus *stream = &family.schedule.status.point_in_time;
    assert_int_equal(stream->lag_seconds, 10);
    assert_int_equal(stream_lag(stream, T0 + 70), 25);
    assert_false(apply(&family, 105, (StreamNews){.pod = "p"}));
    assert_streaming(&family, "Unknown", "Evicted");
    // Its successor runs, and has said nothing yet.
    apply(&family, 106, (StreamNews){.pod = "q", .running = true, .listening_since = T0 + 105});
    assert_streaming(&family, "False", "Evicted");
    assert_int_equal(stream->streams.items[0].lag_seconds, 61);
    assert_int_equal(stream->windows.items[0].to, T0 + 50);
}

TEST(a_new_pod_ends_an_alarm_only_by_storing_something) {
    auto_family Family family = family_with_stream("{}");
    hear(&family, 0, 100, "{reason: Unreachable}");
    apply(&family, 5, (StreamNews){0});
    for (int64_t lag = 0; lag <= 20; lag += 10) {
        StreamNews news = line_of(10 + lag, lag % 20, "{windows: []}");
        news.start_time = T0 + 9;
        apply(&family, 10 + lag, news);
        assert_streaming(&family, lag < 20 ? "False" : "True", lag < 20 ? "Lagging" : "Streaming");
    }
    assert_int_equal(family.schedule.status.point_in_time.windows.count, 1);
}

TEST(a_silent_pod_is_noticed_and_a_new_leader_listens_first) {
    auto_family Family family = family_with_stream("{}");
    hear(&family, 0, 20, "{}");
    assert_false(apply(&family, 59, (StreamNews){.pod = "p", .running = true, .listening_since = T0 + 50}));
    assert_false(apply(&family, 70, line_of(50, 20, "{}")));
    apply(&family, 81, line_of(50, 20, "{}"));
    assert_streaming(&family, "Unknown", "StreamSilent");
    apply(&family, 91, line_of(50, 20, "{}"));
    assert_streaming(&family, "False", "StreamSilent");
}

TEST(the_first_pod_has_the_start_timeout) {
    auto_family Family family = family_with_stream("{}");
    apply(&family, 0, (StreamNews){0});
    apply(&family, 300, (StreamNews){0});
    assert_streaming(&family, "Unknown", "Starting");
    apply(&family, 301, (StreamNews){.obstacle = {.reason = "SecretMissing"}});
    assert_streaming(&family, "False", "SecretMissing");
    stream_status_remove(&family.schedule.status);
    assert_int_equal(family.schedule.status.conditions.count, 0);
}

TEST(a_gap_is_told_once_and_outlasts_the_pod_that_found_it) {
    auto_family Family family = family_with_stream("{}");
    hear(&family, 0, 0, GAP("2026-01-01T01:00:00Z"));
    hear(&family, 10, 0, GAP("2026-01-01T01:00:04Z"));
    hear(&family, 100, 0, "{}");
    assert_int_equal(family.schedule.status.point_in_time.last_gap.time, T0 + 4);
    assert_int_equal(posted_at(&family, EVENT_STREAM_GAP), 0);
    hear(&family, 600, 0, GAP("2026-01-01T01:10:00Z"));
    assert_int_equal(posted_at(&family, EVENT_STREAM_GAP), 600);
}

TEST(a_line_that_does_not_fit_the_status_is_no_report) {
    static const char *const LINES[] = {"{}", "{stream: 1}", "{stream: {lagSeconds: 0}}",
                                        "{stream: {time: '" CREATED "', windows: [7]}}"};
    for (size_t i = 0; i < LENGTH(LINES); i++) {
        auto_json Json *line = from_yaml(LINES[i]);
        CLEANUP(point_in_time_status_free) PointInTimeStatus report = stream_report_read(line);
        assert_false(report.present);
    }
}

// Makes and counts the run if one is due, as the reconciler does.
static Workload *base_backup_at(Family *family, int64_t seconds) {
    PointInTimeStatus *stream = &family->schedule.status.point_in_time;
    CLEANUP(workload_free) Workload run = {0};
    if (!base_backup_due_run(family, T0 + seconds, stream, &run)) return NULL;
    VECTOR_EACH(earlier, &family->runs) {
        assert_string_not_equal((*earlier)->metadata.name, run.metadata.name);
    }
    stream->base_backup.attempts++;
    return family_add_workload(family, &RUNS, workload_write(&run), T0 + seconds);
}

static void end_run(Workload *run, Phase phase, int64_t seconds) {
    run->status.phase = phase;
    run->status.completion_time = T0 + seconds;
}

TEST(a_need_gets_a_few_base_backups_at_growing_intervals) {
    auto_family Family family = family_with_stream("{suspend: true}");
    hear(&family, 0, 0, "{baseBackupWanted: a}");
    auto_json Json *times = json_array();
    for (int64_t seconds = 0; seconds < 5000; seconds += 10) {
        Workload *run = base_backup_at(&family, seconds);
        if (!run) continue;
        json_append(times, cJSON_CreateNumber((double)seconds));
        end_run(run, PHASE_FAILED, seconds);
    }
    assert_json(times, "[10, 70, 190, 430, 910]");
    hear(&family, 5000, 0, "{baseBackupWanted: b}");
    assert_null(base_backup_at(&family, 5000));
    assert_non_null(base_backup_at(&family, 5000));
    assert_null(base_backup_at(&family, 9000)); // it is under way
}

TEST(a_run_that_is_under_way_may_meet_the_need) {
    auto_family Family family = family_with_stream("{}");
    Workload *run = start(&family, RUNNING);
    hear(&family, 0, 0, "{baseBackupWanted: a}");
    assert_null(base_backup_at(&family, 0));
    assert_null(base_backup_at(&family, 100));
    end_run(run, PHASE_SUCCEEDED, 100);
    assert_null(base_backup_at(&family, 129));
    hear(&family, 129, 0, "{}");
    assert_null(base_backup_at(&family, 130));
    assert_null(base_backup_at(&family, HOUR));
    assert_null(family.schedule.status.point_in_time.base_backup.need);
}

RUN_TESTS(CASE(a_healthy_stream_is_written_once_a_minute_and_news_at_once),
          CASE(a_lag_raises_one_alarm_for_each_episode), CASE(the_lag_of_a_dead_pod_grows_from_its_last_report),
          CASE(a_new_pod_ends_an_alarm_only_by_storing_something),
          CASE(a_silent_pod_is_noticed_and_a_new_leader_listens_first), CASE(the_first_pod_has_the_start_timeout),
          CASE(a_gap_is_told_once_and_outlasts_the_pod_that_found_it),
          CASE(a_line_that_does_not_fit_the_status_is_no_report),
          CASE(a_need_gets_a_few_base_backups_at_growing_intervals), CASE(a_run_that_is_under_way_may_meet_the_need))
