#include "job-runner/run/parallel_dumps.h"

#include <stdatomic.h>

#include "common/base/lock.h"
#include "common/base/log.h"
#include "job-runner/run/dump.h"

typedef struct {
    Dumper dumper;
    Artifacts *artifacts;
    const char *subject;
    bool is_shared;
    atomic_size_t taken;
} Backlog;

// A store serves one thread at a time, so each thread opens its own.
static Store **open_stores(const Dumper *dumper) {
    Schedule *schedule = dumper->backup->schedule;
    Store **stores = allocate(schedule->destinations.count * sizeof(Store *));
    LOCK(dumper->mutex);
    VECTOR_EACH(destination, &schedule->destinations) {
        if (destination->error) continue;
        Error *error = schedule_open_store(schedule, destination, &stores[destination_index(schedule, destination)]);
        new_backup_fail_destination(dumper->backup, destination, error);
    }
    return stores;
}

static void *work_off(void *argument) {
    Backlog *backlog = argument;
    Dumper dumper = backlog->dumper;
    log_subject(backlog->subject);
    if (backlog->is_shared) dumper.stores = open_stores(&dumper);
    for (size_t index = 0; (index = backlog->taken++) < backlog->artifacts->count;)
        artifact_dump(&dumper, &backlog->artifacts->items[index]);
    for (size_t i = 0; dumper.stores && i < dumper.backup->schedule->destinations.count; i++)
        store_close(dumper.stores[i]);
    free(dumper.stores);
    return NULL;
}

Artifacts stage_dump(NewBackup *backup, const Sources *sources, bool take_fingerprints) {
    report_stage(backup->report, STAGE_DUMP, 0);
    Artifacts artifacts = {0};
    VECTOR_EACH(source, sources) {
        VECTOR_EACH(item, &source->items) {
            *VECTOR_ADD(&artifacts) = artifact_new(backup->schedule, source, item, item->format);
        }
    }
    int64_t count = smaller(backup->schedule->spec->max_concurrent_dumps, (int64_t)artifacts.count);
    pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
    Backlog backlog = {.dumper = {.backup = backup, .take_fingerprints = take_fingerprints, .mutex = &mutex},
                       .artifacts = &artifacts,
                       .subject = log_current_subject(),
                       .is_shared = count > 1};
    auto_free pthread_t *threads = allocate((size_t)count * sizeof *threads);
    for (int64_t i = 1; i < count; i++) threads[i] = thread_start(work_off, &backlog);
    work_off(&backlog);
    for (int64_t i = 1; i < count; i++) pthread_join(threads[i], NULL);
    return artifacts;
}
