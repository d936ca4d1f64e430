// The dump stage: up to spec.maxConcurrentDumps threads, each of which takes the next artifact until none is left.
#include "job-runner/run/run.h"

#include "common/base/log.h"

#include <stdatomic.h>

typedef struct {
    Run *run;
    const char *subject;
    bool shared;
    atomic_size_t taken;
} Backlog;

// A store serves one thread at a time, so each lane opens its own.
static Store **open_stores(Run *run) {
    Store **stores = allocate(run->schedule->destinations.count * sizeof(Store *));
    LOCK(&run->mutex);
    VECTOR_EACH(destination, &run->schedule->destinations) {
        if (!destination->error)
            run_fail_destination(
                run, destination,
                schedule_open_store(run->schedule, destination, &stores[run_index_of(run, destination)]));
    }
    return stores;
}

static void *work_off(void *argument) {
    Backlog *backlog = argument;
    Run *run = backlog->run;
    log_subject(backlog->subject);
    auto_free Store **stores = backlog->shared ? open_stores(run) : NULL;
    for (size_t index = 0; (index = backlog->taken++) < run->artifacts.count;) {
        Artifact *artifact = &run->artifacts.items[index];
        artifact->stores = stores;
        artifact_dump(run, artifact);
        artifact->stores = NULL;
    }
    for (size_t i = 0; stores && i < run->schedule->destinations.count; i++) store_close(stores[i]);
    return NULL;
}

void stage_dump(Run *run) {
    report_stage(run->report, "dump", 0);
    VECTOR_EACH(source, &run->sources) {
        VECTOR_EACH(item, &source->items) {
            *VECTOR_ADD(&run->artifacts) = artifact_new(run, source, item, item->format);
        }
    }
    int64_t lanes = smaller(json_integer(run->schedule->spec, "maxConcurrentDumps"), (int64_t)run->artifacts.count);
    Backlog backlog = {.run = run, .subject = log_current_subject(), .shared = lanes > 1};
    auto_free pthread_t *threads = allocate((size_t)lanes * sizeof *threads);
    for (int64_t i = 1; i < lanes; i++) threads[i] = thread_start(work_off, &backlog);
    work_off(&backlog);
    for (int64_t i = 1; i < lanes; i++) pthread_join(threads[i], NULL);
}
