#include "controller/reconcile/stream.h"

#include "controller/decide/stream.h"

#include "common/spec/kube_object.h"
#include "common/spec/status.h"
#include "controller/background/follower.h"
#include "controller/decide/base_backup.h"
#include "controller/decide/conditions.h"
#include "controller/decide/job.h"
#include "controller/decide/stream_job.h"
#include "controller/decide/stream_status.h"
#include "controller/objects/members.h"
#include "controller/objects/pod.h"
#include "controller/reconcile/placement.h"
#include "controller/reconcile/stream_jobs.h"

// Reports are picked up on a timer, as progress is.
enum { REPORT_INTERVAL = 3, CREATE_RETRY = 10 };

static char *log_path(const Pass *pass, const Json *pod) {
    return follower_log_path(pass->namespace, object_name(pod), 1);
}

static Json *address_of(const BackupSchedule *schedule) {
    const PostgresSource *source = &schedule->spec.source.postgres;
    return postgres_source_write(
        &(PostgresSource){.server = {.host = source->server.host, .port = source->server.port}, .uri = source->uri});
}

// The new address may be another name of the same server, whose slots must then stay.
static void warn_if_moved(Pass *pass, const Json *old_job) {
    CLEANUP(backup_schedule_free) BackupSchedule origin = stream_job_origin(old_job);
    auto_json Json *old = address_of(&origin);
    auto_json Json *new = address_of(&pass->family.schedule);
    if (!origin.present || json_equal(old, new)) return;
    auto_free char *advice = drop_by_hand_advice(&origin);
    pass_emit(pass, own_schedule(pass), true, reason_name(REASON_SERVER_CHANGED),
              "the stream has another address; if that is another server, the old one keeps WAL for its slots. %s",
              advice);
}

static Error *create_job(Pass *pass, const Json *wanted, const StreamDecision *decision) {
    auto_json Json *job = json_copy(wanted);
    stream_job_name(job, &pass->family, decision->restarts);
    TRY(place_job(pass, job));
    TRY(pass_create(pass, &JOBS, job));
    warn_if_moved(pass, decision->job);
    return NULL;
}

// Takes `error`.
static void note_refusal(Pass *pass, Error *error, Problem *obstacle) {
    auto_error Error *refusal = error;
    auto_error Error *cause = job_refusal_cause(refusal);
    problem_set_error(obstacle, cause);
    // The namespace takes the stream's Job with it, and then nothing is left to tell of the slots.
    const BackupSchedule *schedule = &pass->family.schedule;
    if (namespace_is_going(refusal) && !problem_is(&schedule->status.point_in_time.cause, cause->reason))
        stream_tell_of_slots_left(pass, schedule, cause->message, true);
}

// Gives the decision as it stands after that.
static Error *keep_job(Pass *pass, const StreamView *view, StreamDecision *decision) {
    *decision = stream_decide(view);
    Error *error = decision->create ? create_job(pass, view->wanted, decision) : NULL;
    pass_wake_by(pass, pass->now + (error ? CREATE_RETRY : REPORT_INTERVAL));
    if (error) {
        note_refusal(pass, error, &decision->obstacle);
    } else if (decision->create) {
        Problem predecessor = decision->obstacle; // how that ended stands until the new one reports
        *decision = stream_decide(view);
        problem_free(&decision->obstacle);
        decision->obstacle = predecessor;
    }
    return decision->settled ? stream_delete_jobs(pass, decision->job) : NULL;
}

static void gather_report(const Pass *pass, const Json *current, StreamNews *news) {
    JSON_EACH(pod, pass->family.pods) {
        auto_free char *path = log_path(pass, pod);
        int64_t since = follower_start_time(FOLLOWER_OF_STREAM, pass->family.key, path);
        if (!since) continue;
        auto_json Json *line = follower_news(FOLLOWER_OF_STREAM, pass->family.key, path);
        news->report = stream_report_read(line);
        news->is_its_report = pod == current;
        if (pod == current) news->listening_since = since;
        return;
    }
}

static Error *create_base_backup(Pass *pass, PointInTimeStatus *stream) {
    CLEANUP(workload_free) Workload run = {0};
    if (!base_backup_due_run(&pass->family, pass->now, stream, &run)) return NULL;
    auto_json Json *object = workload_write(&run);
    TRY(pass_create(pass, &RUNS, object));
    RECORD_SET(&stream->base_backup, attempts, stream->base_backup.attempts + 1);
    pass_emit(pass, own_schedule(pass), false, reason_name(REASON_BASE_BACKUP_STARTED),
              "run %s takes the base backup that the WAL lacks (attempt %lld of %d)", run.metadata.name,
              (long long)stream->base_backup.attempts, BASE_BACKUP_ATTEMPTS);
    pass_wake_by(pass, pass->now);
    return NULL;
}

Error *stream_reconcile(Pass *pass, const Error *invalid, ScheduleStatus *status, StreamPass *rest) {
    const BackupSchedule *schedule = &pass->family.schedule;
    if (!stream_is_wanted(&pass->family)) {
        stream_status_remove(status);
        return NULL;
    }
    const PodSettings *defaults = &pass->options->job_defaults;
    auto_json Json *wanted = invalid ? NULL : stream_job_build(schedule, defaults);
    auto_json Json *event = stream_latest_event(pass, stream_newest_job(&pass->family, TASK_STREAM));
    StreamView view = {.family = &pass->family,
                       .wanted = wanted,
                       .event = event,
                       .now = pass->now,
                       .start_timeout = job_start_timeout(defaults, &schedule->spec.pod)};
    StreamDecision decision = {0};
    Error *error = keep_job(pass, &view, &decision);
    const Json *pod = decision.pod;
    if (invalid && !pod_runner(pod).running) problem_set_error(&decision.obstacle, invalid);
    StreamNews news = {.pod = pod ? object_name(pod) : NULL,
                       .running = pod_runner(pod).running && !pod_is_over(pod, pass->now),
                       .start_time = pod_runner(pod).start_time,
                       .keeps_ending = stream_job_restarts(decision.job) > 1,
                       .listening_since = pass->now,
                       .obstacle = decision.obstacle,
                       .now = pass->now,
                       .start_timeout = view.start_timeout};
    gather_report(pass, pod, &news);
    stream_status_decide(schedule, &news, status);
    rest->follow = news.running ? log_path(pass, pod) : stream_events_path(pass, decision.job);
    point_in_time_status_free(&news.report);
    problem_free(&news.obstacle);
    if (!invalid) error_keep_first(&error, create_base_backup(pass, &status->point_in_time));
    return error;
}

static void announce_state(Pass *pass, const PointInTimeStatus *before, const PointInTimeStatus *after) {
    VECTOR_EACH(warning, &after->warnings) {
        if (!strings_contain(&before->warnings, *warning))
            pass_emit(pass, own_schedule(pass), true, reason_name(REASON_WARNING), "%s", *warning);
    }
    if (stream_has_new_gap(before, after))
        pass_emit(pass, own_schedule(pass), true, reason_name(REASON_WAL_GAP), "%s",
                  text_or_empty(after->last_gap.message));
    const Problem *cause = &after->cause;
    if (!cause->reason || text_equal(before->cause.reason, cause->reason) || problem_is(cause, REASON_STARTING)) return;
    auto_free char *message = problem_text(cause);
    pass_emit(pass, own_schedule(pass), !problem_is(cause, REASON_NO_BASE_BACKUP), cause->reason, "WAL stream: %s",
              message);
}

static void announce_lag(Pass *pass, const ConditionList *before, const ConditionList *after) {
    const Condition *streaming = condition_find(after, CONDITION_TYPE_STREAMING);
    if (!streaming || streaming->status == CONDITION_STATUS_UNKNOWN ||
        streaming->status == condition_status_of(before, CONDITION_TYPE_STREAMING))
        return;
    bool lagging = streaming->status == CONDITION_STATUS_FALSE;
    pass_emit(pass, own_schedule(pass), lagging, reason_name(lagging ? REASON_LAGGING : REASON_STREAMING), "%s",
              streaming->message);
}

void stream_continue(Pass *pass, const StreamPass *rest, const ScheduleStatus *before, const ScheduleStatus *after) {
    stream_follow(pass, rest->follow);
    announce_state(pass, &before->point_in_time, &after->point_in_time);
    announce_lag(pass, &before->conditions, &after->conditions);
    const PointInTimeStatus *old = &before->point_in_time, *new = &after->point_in_time;
    if (!text_equal(old->base_backup.need, new->base_backup.need)) pass_wake_by(pass, pass->now);
}

void stream_pass_free(StreamPass *rest) {
    free(rest->follow);
}
