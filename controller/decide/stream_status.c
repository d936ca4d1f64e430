#include "controller/decide/stream_status.h"

#include "common/base/clock.h"
#include "common/notify/outbox.h"
#include "common/spec/job.h"
#include "common/spec/schema.h"
#include "common/spec/status.h"
#include "controller/decide/conditions.h"

enum {
    SILENT_AFTER = 3 * JOB_STREAM_REPORT_SECONDS, // one report may fall into a break in the log
    SHORTEST_REFRESH = 2 * JOB_STREAM_REPORT_SECONDS,
    SAME_GAP_SECONDS = 60, // the stream to each destination finds it by itself
    START_SECONDS = 3,     // from a container's start to its runner's, with the rounding of both
    REPORT_LIMIT = 64 * 1024,
};

static int64_t sane_lag(int64_t seconds) {
    return larger(0, smaller(seconds, INT32_MAX));
}

PointInTimeStatus stream_report_read(const Json *line) {
    auto_json Json *status = json_build("{'pointInTime':%j}", json_copy(json_get(line, "stream")));
    auto_free char *text = json_print(status);
    if (!json_time(status, "pointInTime.time") || strlen(text) > REPORT_LIMIT) return (PointInTimeStatus){0};
    auto_error Error *error = schema_apply(schema_of(SCHEDULE_KIND, "status"), status, "status");
    if (error) return (PointInTimeStatus){0};
    PointInTimeStatus report = point_in_time_status_read(json_get(status, "pointInTime"));
    report.lag_seconds = sane_lag(report.lag_seconds);
    VECTOR_EACH(stream, &report.streams) {
        stream->lag_seconds = sane_lag(stream->lag_seconds);
    }
    return report;
}

static void count_on(PointInTimeStatus *state, int64_t now) {
    int64_t passed = larger(0, now - state->time);
    state->time += passed;
    RECORD_SET(state, lag_seconds, state->lag_seconds + passed);
    VECTOR_EACH(stream, &state->streams) {
        RECORD_SET(stream, lag_seconds, stream->lag_seconds + passed);
    }
}

// Until it has stored something, a pod counts its lag from its own start. That is near enough after a healthy pod,
// which stored what it had as it stopped, but it must not end or put off an alarm.
static bool understates_lag(const StreamNews *news, bool lagging) {
    const PointInTimeStatus *report = &news->report;
    bool failing = report->cause.reason && !problem_is(&report->cause, REASON_NO_BASE_BACKUP);
    return (lagging || failing || news->keeps_ending) &&
           report->time - report->lag_seconds <= news->start_time + START_SECONDS;
}

// A new pod knows nothing of earlier gaps, and no windows until it has read a store.
static void adopt(PointInTimeStatus *state, const StreamNews *news, bool lagging) {
    const PointInTimeStatus *report = &news->report;
    CLEANUP(point_in_time_status_free) PointInTimeStatus old = *state;
    *state = point_in_time_status_copy(report);
    state->time = smaller(state->time, news->now);
    RECORD_UNSET(state, silent);
    base_backup_need_assign(&state->base_backup, &old.base_backup);
    if (state->last_gap.time <= old.last_gap.time) wal_gap_assign(&state->last_gap, &old.last_gap);
    if (!report->windows.count && !report->base_backup_wanted)
        restore_window_list_assign(&state->windows, &old.windows);
    count_on(&old, state->time);
    if (!report->has_lag_seconds || understates_lag(news, lagging))
        RECORD_SET(state, lag_seconds, larger(state->lag_seconds, old.lag_seconds));
}

static PointInTimeStatus present_state(const PointInTimeStatus *stored, const StreamNews *news, bool lagging) {
    PointInTimeStatus state = point_in_time_status_copy(
        stored->present ? stored : &(PointInTimeStatus){.present = true, .time = news->now, .silent = true});
    bool was_silent = state.silent,
         heard = news->running && news->is_its_report && news->now - news->report.time <= SILENT_AFTER,
         may_yet_hear = news->running && news->now - news->listening_since <= SILENT_AFTER;
    if (!heard && may_yet_hear && !was_silent) return state; // as a new leader finds it
    if (news->report.present && (heard || !was_silent)) adopt(&state, news, lagging);
    text_set(&state.pod, news->pod);
    if (!heard) {
        RECORD_SET(&state, silent, true);
        count_on(&state, news->now);
    }
    if (news->obstacle.reason)
        problem_assign(&state.cause, &news->obstacle);
    else if (!heard && news->running && !may_yet_hear)
        problem_set(&state.cause, REASON_STREAM_SILENT, "pod %s is running, and its log has no reports", news->pod);
    else if (!heard && (!was_silent || !state.cause.reason)) // otherwise the last known cause stands
        problem_set(&state.cause, REASON_STARTING, "waiting for the stream to start");
    return state;
}

// What is left when all that moves by itself is taken out.
static Json *substance_of(const PointInTimeStatus *state) {
    CLEANUP(point_in_time_status_free) PointInTimeStatus rest = point_in_time_status_copy(state);
    rest.time = rest.lag_seconds = 0;
    text_set(&rest.cause.message, NULL);
    if (rest.windows.count) rest.windows.items[rest.windows.count - 1].to = 0;
    VECTOR_EACH(stream, &rest.streams) {
        stream->lag_seconds = 0;
        text_set(&stream->cause.message, NULL);
    }
    return point_in_time_status_write(&rest);
}

static bool differs_in_substance(const PointInTimeStatus *one, const PointInTimeStatus *other) {
    auto_json Json *a = substance_of(one);
    auto_json Json *b = substance_of(other);
    return !json_equal(a, b);
}

// The very first pod gets the time that any pod has to start.
static ConditionStatus verdict_on(const PointInTimeStatus *state, int64_t bound, int64_t start_timeout) {
    bool never_reported = state->silent && !state->streams.count;
    if (state->lag_seconds > (never_reported ? larger(bound, start_timeout) : bound)) return CONDITION_STATUS_FALSE;
    return state->silent ? CONDITION_STATUS_UNKNOWN : CONDITION_STATUS_TRUE;
}

static void set_condition(const Conditions *conditions, ConditionStatus verdict, const PointInTimeStatus *state,
                          const Duration *bound) {
    ConditionType type = CONDITION_TYPE_STREAMING;
    const Problem *cause = &state->cause;
    if (verdict == CONDITION_STATUS_TRUE) {
        condition_set(conditions, type, verdict, REASON_STREAMING, "commits are stored within %s", bound->text);
    } else if (verdict == CONDITION_STATUS_UNKNOWN) {
        condition_set_cause(conditions, type, verdict, cause);
    } else {
        auto_free char *message = text_format("commits since %s may not be stored, and maxDataLoss is %s%s%s",
                                              time_label(state->time - state->lag_seconds).text, bound->text,
                                              cause->message ? ": " : "", text_or_empty(cause->message));
        char *reason = (char *)text_or(cause->reason, reason_name(REASON_LAGGING));
        condition_set_cause(conditions, type, verdict,
                            &(Problem){.reason = reason, .message = message, .hint = cause->hint});
    }
}

bool stream_has_new_gap(const PointInTimeStatus *before, const PointInTimeStatus *after) {
    return after->last_gap.time > before->last_gap.time + SAME_GAP_SECONDS;
}

void stream_status_decide(const BackupSchedule *schedule, const StreamNews *news, ScheduleStatus *status) {
    const Duration *bound = &schedule->spec.point_in_time.max_data_loss;
    PointInTimeStatus *stored = &status->point_in_time;
    ConditionStatus before = condition_status_of(&status->conditions, CONDITION_TYPE_STREAMING);
    CLEANUP(point_in_time_status_free)
    PointInTimeStatus state = present_state(stored, news, before == CONDITION_STATUS_FALSE);
    ConditionStatus verdict = verdict_on(&state, bound->seconds, news->start_timeout);
    if (stream_has_new_gap(stored, &state))
        outbox_post_alarm(&status->notifications, &schedule->spec, EVENT_STREAM_GAP,
                          text_or_empty(state.last_gap.message), news->now);
    int64_t refresh = smaller(larger(bound->seconds, SHORTEST_REFRESH), STREAM_STATUS_SECONDS);
    if (verdict != before || state.time - stored->time >= refresh || differs_in_substance(stored, &state))
        point_in_time_status_assign(stored, &state);
    Conditions conditions = {
        .list = &status->conditions, .generation = schedule->metadata.generation, .now = news->now};
    set_condition(&conditions, verdict, stored, bound);
    if (verdict == CONDITION_STATUS_FALSE && before != verdict)
        outbox_post_alarm(&status->notifications, &schedule->spec, EVENT_STREAM_LAGGING,
                          condition_find(&status->conditions, CONDITION_TYPE_STREAMING)->message, news->now);
}

void stream_status_remove(ScheduleStatus *status) {
    point_in_time_status_free(&status->point_in_time);
    condition_remove(&status->conditions, CONDITION_TYPE_STREAMING);
}
