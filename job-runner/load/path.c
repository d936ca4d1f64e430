#include "job-runner/load/path.h"

#include "common/base/cancel.h"
#include "common/base/clock.h"
#include "job-runner/report/progress.h"
#include "job-runner/source/restore_steps.h"

enum { DIFFERENCES_TOLD = 5 };

void path_result_free(PathResult *result) {
    strings_free(&result->omissions);
}

Error *path_read_fingerprint(RestoreTask *task, const Copies *copies) {
    if (!task_steps(task)->fingerprint) return NULL;
    auto_error Error *error = copies_read_fingerprint(copies, task->artifact, &task->expected);
    if (!error || task->trial || error->class != ERROR_CORRUPT) return TAKE(error);
    if (!task->accept_differences)
        return error_hint(TAKE(error), "The dump itself may be whole. To restore it without a comparison, add "
                                       "--accept-differences, or set spec.acceptDifferences.");
    progress_warn("\"%s\" is restored without a comparison: %s", task->name, error->message);
    return NULL;
}

typedef struct {
    RestoreTask *task;
    Sink *unused; // opened to see whether the engine wants a survey, and not yet written to
} Survey;

static Error *open_survey(void *context, Sink **sink) {
    Survey *survey = context;
    if ((*sink = TAKE(survey->unused))) return NULL;
    cJSON_Delete(survey->task->survey);
    survey->task->survey = json_object();
    return task_steps(survey->task)->open_survey(survey->task, sink);
}

Error *path_read_backup(RestoreTask *task, const Copies *copies, bool compare, bool *read_whole) {
    const RestoreSteps *steps = task_steps(task);
    if (compare) TRY(path_read_fingerprint(task, copies));
    Survey survey = {.task = task};
    if (!task->survey) task->survey = json_object();
    if (steps->open_survey) TRY(steps->open_survey(task, &survey.unused));
    *read_whole = survey.unused != NULL;
    if (!survey.unused) return NULL;
    Error *error = copies_read(copies, task->artifact, STAGE_PLAN, (Receiver){open_survey, &survey});
    sink_free(survey.unused);
    return error;
}

Error *path_plan(RestoreTask *task, bool may_recover) {
    auto_error Error *problem = task_plan(task);
    // A target cannot be judged before an interrupted restore into it has been finished or removed.
    if (!may_recover || !task->plan.needs_recovery) return TAKE(problem);
    TRY(error_context(task_steps(task)->recover(task), "tidying up after an interrupted restore"));
    return task_plan(task);
}

typedef struct {
    RestoreTask *task;
    bool begun;
} Load;

static Error *open_load(void *context, Sink **sink) {
    Load *load = context;
    if (load->begun) {
        // What the damaged copy left in plain sight is ours to replace.
        load->task->overwrite |= load->task->target_changed;
        TRY(path_plan(load->task, true));
    }
    load->begun = true;
    return task_steps(load->task)->open_load(load->task, sink);
}

static void gather_omissions(const Fingerprint *fingerprint, PathResult *result) {
    VECTOR_EACH(omission, fingerprint_omissions(fingerprint)) {
        if (!strings_contain(&result->omissions, *omission)) strings_add(&result->omissions, *omission);
    }
}

static Error *judge_differences(const RestoreTask *task, const Strings *differences, size_t count) {
    auto_free char *told = strings_join(differences, "; ");
    if (count > differences->count)
        text_replace(&told, text_format("%s; and %zu more differences", told, count - differences->count));
    if (task->trial) return DUMP_DIFFERS("%s", told);
    if (!task->accept_differences)
        return FAIL(REASON_FINGERPRINT_MISMATCH,
                    "Restore another backup or, to take this one as it is, add --accept-differences or set "
                    "spec.acceptDifferences.",
                    "\"%s\" did not come back as it was backed up: %s", task->name, told);
    progress_warn("\"%s\" differs from what was backed up: %s", task->name, told);
    return NULL;
}

static Error *compare(RestoreTask *task, PathResult *result) {
    if (!task_steps(task)->fingerprint || (!task->expected && !task->trial)) return NULL;
    auto_fingerprint Fingerprint *loaded = fingerprint_new();
    TRY(error_context(task_steps(task)->fingerprint(task, loaded), "comparing"));
    fingerprint_totals(loaded, &result->tables, &result->rows);
    if (task->expected) gather_omissions(task->expected, result);
    if (task->expected || task_steps(task)->replay) gather_omissions(loaded, result);
    if (!task->expected) return NULL;
    gather_omissions(task->plan.exemptions, result);
    size_t count = 0;
    auto_strings Strings differences =
        fingerprint_compare(task->expected, loaded, task->plan.exemptions, DIFFERENCES_TOLD, &count);
    if (!fingerprint_failure(task->expected)) result->comparison = count ? COMPARISON_ACCEPTED : COMPARISON_MATCHED;
    return count ? judge_differences(task, &differences, count) : NULL;
}

Error *path_load(RestoreTask *task, const Copies *copies, PathResult *result) {
    double started = clock_monotonic();
    TRY(copies_read(copies, task->artifact, STAGE_RESTORE, (Receiver){open_load, &(Load){.task = task}}));
    if (task_steps(task)->replay) {
        if (copies->report) report_stage(copies->report, STAGE_REPLAY, 0);
        TRY(task_steps(task)->replay(task));
    }
    result->load_seconds = clock_monotonic() - started;
    if (copies->report && task->expected) report_stage(copies->report, STAGE_COMPARE, 0);
    TRY(compare(task, result));
    TRY(cancel_check());
    if (copies->report) report_stage(copies->report, STAGE_PUBLISH, 0);
    if (task_steps(task)->publish) TRY(task_steps(task)->publish(task));
    task->target_changed = false;
    return NULL;
}
