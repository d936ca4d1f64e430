#include "job-runner/wal_stream/base_watch.h"

#include "common/base/cancel.h"

#include <inttypes.h>

enum { WINDOWS_SHOWN = 10 };
// Between two listings: while a base backup is expected, when it is long in coming, and to notice pruning.
enum { EAGER_SECONDS = 3, EAGER_FOR = 2 * 60, PATIENT_SECONDS = 10, ROUTINE_SECONDS = 10 * 60 };

// One that stopped beyond the stored WAL will lead to the WAL that is yet to come.
static bool has_base(const WalChain *chain, const WalSpan *span, const WalBases *bases) {
    VECTOR_EACH(base, bases) {
        bool is_ahead = base->timeline > span->timeline || (base->timeline == span->timeline && base->stop > span->end);
        if (base_belongs_to(base, chain) && is_ahead && base->time >= span->time) return true;
    }
    return span_oldest_base(chain, span, bases) != NULL;
}

static char *find_need(Uploader *uploader, const WalBases *bases) {
    LOCK(&uploader->mutex);
    if (!uploader->last_chunk.timeline) return NULL;
    VECTOR_EACH(chain, &uploader->archive) {
        const WalSpan *span = chain_last_span(chain);
        if (!span || !chain_id_equal(&chain->id, &uploader->last_chain) || has_base(chain, span, bases)) continue;
        return text_format("%" PRIu64 "-%" PRId64 "-%u", chain->id.system, chain->id.since, span->timeline);
    }
    return NULL;
}

static Error *list_bases(const Schedule *schedule, const Destination *destination, const WalBases *known,
                         WalBases *bases) {
    CLEANUP(store_close_at) Store *store = NULL;
    auto_catalog Catalog catalog = {0};
    TRY(schedule_open_store(schedule, destination, &store));
    store->hurried = true;
    TRY(catalog_load_with_care(store, schedule->namespace, schedule->name, &catalog));
    return wal_bases_load(store, &catalog, known, bases);
}

// Only this thread writes to `watched`, so it reads it without the lock.
static void watch_destination(BaseWatch *self, Uploader *uploader, WatchedBases *watched) {
    auto_free char *suspected = find_need(uploader, &watched->bases);
    double now = clock_monotonic();
    if (!suspected || !watched->needed_since) watched->needed_since = suspected ? now : 0;
    int interval = !suspected                                ? ROUTINE_SECONDS
                   : now - watched->needed_since < EAGER_FOR ? EAGER_SECONDS
                                                             : PATIENT_SECONDS;
    if (watched->listed_at && now - watched->listed_at < interval) return;
    auto_wal_bases WalBases bases = {0};
    auto_error Error *error = list_bases(self->schedule, uploader->destination, &watched->bases, &bases);
    // The uploader tells of a store that is down. The next attempt comes soon.
    watched->listed_at = error ? now - interval + EAGER_SECONDS : now;
    if (error) return;
    char *need = find_need(uploader, &bases);
    LOCK(&self->mutex);
    WalBases earlier = watched->bases;
    watched->bases = bases;
    bases = earlier;
    text_replace(&watched->need, need);
}

static void *run(void *argument) {
    BaseWatch *self = argument;
    while (!cancel_requested()) {
        for (size_t i = 0; i < self->schedule->destinations.count; i++)
            watch_destination(self, &self->receivers[i].uploader, &self->watched[i]);
        error_free(cancel_sleep(0.25));
    }
    return NULL;
}

void base_watch_start(BaseWatch *self, const Schedule *schedule, WalReceiver *receivers) {
    *self = (BaseWatch){.schedule = schedule,
                        .receivers = receivers,
                        .mutex = PTHREAD_MUTEX_INITIALIZER,
                        .watched = allocate(schedule->destinations.count * sizeof(WatchedBases))};
    self->thread = thread_start(run, self);
}

void base_watch_stop(BaseWatch *self) {
    pthread_join(self->thread, NULL);
    for (size_t i = 0; i < self->schedule->destinations.count; i++) {
        wal_bases_free(&self->watched[i].bases);
        free(self->watched[i].need);
    }
    free(self->watched);
}

static void add_windows(Uploader *uploader, const WalBases *bases, WalWindows *windows) {
    LOCK(&uploader->mutex);
    wal_windows_add(windows, &uploader->archive, bases, uploader->destination->name);
}

void base_watch_describe(BaseWatch *self, PointInTimeStatus *status) {
    auto_wal_windows WalWindows windows = {0};
    LOCK(&self->mutex);
    for (size_t i = 0; i < self->schedule->destinations.count; i++) {
        const WatchedBases *watched = &self->watched[i];
        add_windows(&self->receivers[i].uploader, &watched->bases, &windows);
        auto_free char *still_needed = watched->need ? find_need(&self->receivers[i].uploader, &watched->bases) : NULL;
        if (!status->base_backup_wanted && text_equal(still_needed, watched->need))
            status->base_backup_wanted = TAKE(still_needed);
    }
    status->windows = wal_windows_describe(&windows);
    while (status->windows.count > WINDOWS_SHOWN) {
        restore_window_free(status->windows.items);
        VECTOR_REMOVE(&status->windows, 0);
    }
}
