#include "job-runner/stream/scratch_watch.h"

#include "common/base/cancel.h"
#include "common/base/clock.h"
#include "common/base/lock.h"
#include "job-runner/stream/scratch.h"

enum { PERCENT_ALLOWED = 90 }; // the rest is for what is written between two looks, and while the server stops

struct ScratchWatch {
    int64_t allowed;
    atomic_bool outgrown;
    bool stopping;
    pthread_mutex_t mutex;
    pthread_cond_t changed;
    pthread_t thread;
};

static void *watch_usage(void *argument) {
    ScratchWatch *self = argument;
    LOCK(&self->mutex);
    while (!self->stopping && !self->outgrown) {
        double started = clock_monotonic();
        self->outgrown = scratch_used_space() > self->allowed;
        // A server with very many files takes long to measure, and that must not take the CPU from it.
        lock_wait(&self->changed, &self->mutex, 0.05 + 4 * (clock_monotonic() - started));
    }
    return NULL;
}

ScratchWatch *scratch_watch_start(int64_t limit) {
    if (!limit) return NULL;
    ScratchWatch *self = NEW(ScratchWatch);
    *self = (ScratchWatch){.allowed = limit / 100 * PERCENT_ALLOWED,
                           .mutex = PTHREAD_MUTEX_INITIALIZER,
                           .changed = PTHREAD_COND_INITIALIZER};
    cancel_this_thread_on(&self->outgrown);
    self->thread = thread_start(watch_usage, self);
    return self;
}

bool scratch_watch_stop(ScratchWatch *watch) {
    if (!watch) return false;
    {
        LOCK(&watch->mutex);
        watch->stopping = true;
        pthread_cond_signal(&watch->changed);
    }
    pthread_join(watch->thread, NULL);
    cancel_this_thread_on(NULL);
    bool outgrown = watch->outgrown;
    free(watch);
    return outgrown;
}
