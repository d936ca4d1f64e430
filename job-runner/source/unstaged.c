// The steps of an engine that has only check_target and open_restore.
#include "job-runner/source/source.h"

static Error *plan(RestoreTask *task) {
    const SourceDriver *driver = task->target->driver;
    RestoreRequest *request = task->state = NEW(RestoreRequest);
    *request = (RestoreRequest){task->artifact, task->name, task->overwrite, task->jobs, task->ownership};
    task->plan.target = text_copy(task->name);
    bool atomic = driver->restores_atomically && driver->restores_atomically(task->artifact);
    task->plan.method = atomic ? METHOD_TRANSACTION : METHOD_IN_PLACE;
    return driver->check_target(task->target, request);
}

static Error *open_load(RestoreTask *task, Sink **sink) {
    return task->target->driver->open_restore(task->target, task->state, sink);
}

static void close_task(RestoreTask *task) {
    free(task->state);
}

const RestoreSteps UNSTAGED_STEPS = {.plan = plan, .open_load = open_load, .close = close_task};
