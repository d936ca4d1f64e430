#include "job-runner/report/report.h"

#include "common/base/clock.h"
#include "common/base/log.h"
#include "common/spec/status.h"
#include "job-runner/report/progress.h"

#include <math.h>

Report report_begin(void) {
    return (Report){.status = {.present = true, .start_time = clock_now()}, .started = clock_monotonic()};
}

void report_free(Report *report) {
    workload_status_free(&report->status);
    error_free(report->failure);
}

static double to_milliseconds(double seconds) {
    return round(seconds * 1000) / 1000;
}

static StageStatus *current_stage(const Report *report) {
    VECTOR_EACH(stage, &report->status.stages) {
        if (stage->name == report->stage) return stage;
    }
    return NULL;
}

static void end_stage(Report *report) {
    StageStatus *stage = current_stage(report);
    if (stage) RECORD_SET(stage, seconds, to_milliseconds(stage->seconds + clock_monotonic() - report->stage_started));
}

void report_stage(Report *report, Stage stage, int64_t total_bytes) {
    end_stage(report);
    report->stage = stage;
    report->stage_started = clock_monotonic();
    if (!current_stage(report)) *VECTOR_ADD(&report->status.stages) = (StageStatus){.name = stage, .attempts = 1};
    progress_stage(stage, total_bytes);
}

void report_attempts(Report *report, int64_t attempts) {
    StageStatus *stage = current_stage(report);
    if (stage) stage->attempts = larger(attempts, stage->attempts);
}

void report_fail(Report *report, Error *error) {
    if (!error) return;
    bool is_news = !report->failure || !text_equal(report->failure->message, error->message);
    if (is_news && !report->quiet) log_failure(LEVEL_ERROR, error);
    if (!report->failure) report->status.stage = report->stage;
    error_keep_first(&report->failure, error);
}

void report_end(Report *report, Phase phase, Reason reason, const char *message) {
    WorkloadStatus *status = &report->status;
    end_stage(report);
    report->stage = STAGE_UNSET;
    status->phase = phase;
    if (report->failure)
        problem_set_error(&status->cause, report->failure);
    else
        problem_set(&status->cause, reason, "%s", message);
    status->completion_time = clock_now();
    RECORD_SET(status, duration_seconds, to_milliseconds(clock_monotonic() - report->started));
    strings_free(&status->warnings);
    status->warnings = progress_take_warnings();
}

void report_refuse(Report *report, Error *error) {
    report_fail(report, error);
    report_end(report, PHASE_FAILED, REASON_FAILED, "");
}

void problem_set_brief_error(Problem *problem, const Error *error) {
    problem_set(problem, error->reason, "%s", error->message);
}
