#include "job-runner/restore/directory.h"

#include "common/base/file.h"
#include "job-runner/source/postgres/physical/physical.h"
#include "job-runner/source/restore_steps.h"
#include "job-runner/store/layout.h"

static Error *plan(RestoreTask *task) {
    auto_free char *name = artifact_plain_name(task->name, task->artifact->format);
    const char *path = task->plan.target = text_format("%s/%s", task->target->spec.directory, name);
    task->plan.method = RESTORE_METHOD_TEMPORARY_FILE;
    if (!file_exists(path)) return NULL;
    plan_note(&task->plan.replaced, "the file, with no safety backup");
    return task->overwrite ? NULL
                           : FAIL(REASON_TARGET_NOT_EMPTY, "Choose another directory, or add --overwrite.",
                                  "%s already exists", path);
}

static Error *open_load(RestoreTask *task, Sink **sink) {
    TRY(file_make_directories(task->target->spec.directory, 0700));
    return file_sink(task->plan.target, 0600, sink);
}

static const RestoreSteps STEPS = {.plan = plan, .open_load = open_load};
const SourceDriver DIRECTORY_TARGET = {.restore = &STEPS, .restore_of = physical_restore_of};
