#include "common/spec/status.h"

bool phase_is_final(Phase phase) {
    return phase && phase != PHASE_PENDING && phase != PHASE_RUNNING;
}

bool problem_is(const Problem *problem, Reason reason) {
    return text_equal(problem->reason, reason_name(reason));
}

void problem_set(Problem *problem, Reason reason, const char *format, ...) {
    va_list arguments;
    va_start(arguments, format);
    text_replace(&problem->message, text_vformat(format, arguments));
    va_end(arguments);
    text_set(&problem->reason, reason_name(reason));
    text_set(&problem->hint, NULL);
}

void problem_set_error(Problem *problem, const Error *error) {
    problem_set(problem, error->reason, "%s", error->message);
    text_set(&problem->hint, error->hint);
}

char *problem_text(const Problem *problem) {
    const char *message = text_or_empty(problem->message);
    if (!problem->hint) return text_copy(message);
    bool has_stop = text_ends_with(message, ".") || text_ends_with(message, "?");
    return text_format("%s%s %s", message, has_stop ? "" : ".", problem->hint);
}

const DestinationStatus *destination_pruned_as(const DestinationStatusList *destinations, PruneOutcome outcome) {
    VECTOR_EACH(destination, destinations) {
        if (destination->prune == outcome) return destination;
    }
    return NULL;
}

static void remember_run(LastRun *last, const char *name, const WorkloadStatus *run) {
    last_run_assign(last, &(LastRun){.present = true,
                                     .run = (char *)name,
                                     .time = run->completion_time,
                                     .backup_id = run->backup_id,
                                     .phase = run->phase,
                                     .cause = run->cause,
                                     .warnings = run->warnings,
                                     .destinations = run->destinations});
}

static void remember_success(LastSuccess *last, const char *name, const WorkloadStatus *run) {
    last_success_assign(last, &(LastSuccess){.present = true,
                                             .run = (char *)name,
                                             .time = run->completion_time,
                                             .backup_id = run->backup_id,
                                             .start_time = run->start_time,
                                             .size = run->size});
    RECORD_COPY(last, run, dump_bytes);
    RECORD_COPY(last, run, stored_bytes);
    RECORD_COPY(last, run, duration_seconds);
}

void schedule_remember(ScheduleStatus *memory, const char *run_name, const WorkloadStatus *run) {
    if (run->phase == PHASE_SKIPPED) return;
    int64_t time = run->completion_time;
    VECTOR_EACH(entry, &run->notifications) {
        if (entry->event == EVENT_PRUNE_REPORT)
            memory->last_prune_report_time = larger(memory->last_prune_report_time, time);
    }
    if (time >= memory->last_run.time) remember_run(&memory->last_run, run_name, run);
    if (run->phase == PHASE_SUCCEEDED && time >= memory->last_success.time)
        remember_success(&memory->last_success, run_name, run);
    // A run between two periodic checks says nothing about the level that the schedule asks for.
    if (run->verification.present && !run->verification.deferred && time >= memory->last_verification.time)
        last_verification_assign(&memory->last_verification, &(LastVerification){.present = true,
                                                                                 .run = (char *)run_name,
                                                                                 .time = time,
                                                                                 .backup_id = run->backup_id,
                                                                                 .verification = run->verification});
    if (run->recheck.present && time >= memory->last_recheck.time)
        last_recheck_assign(
            &memory->last_recheck,
            &(LastRecheck){.present = true, .run = (char *)run_name, .time = time, .recheck = run->recheck});
}

int64_t stream_lag(const PointInTimeStatus *stream, int64_t now) {
    int64_t age = larger(0, now - stream->time);
    return stream->lag_seconds + (stream->silent || age > 2 * (int64_t)STREAM_STATUS_SECONDS ? age : 0);
}
