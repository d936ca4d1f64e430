#include "job-runner/wal_stream/stream.h"

#include "common/base/cancel.h"
#include "common/base/log.h"
#include "common/spec/job.h"
#include "common/spec/status.h"
#include "job-runner/backup/codec.h"
#include "job-runner/wal_stream/base_watch.h"
#include "job-runner/wal_stream/slot.h"

#include <malloc.h>

#define UNLIMITED_SLOT                                                                                                \
    "max_slot_wal_keep_size is unlimited, so WAL fills the server's disk while the stream or a destination is down; " \
    "set it to what that disk can spare"

// Until the server has been reached, the stored WAL's own time is all that is known.
static int64_t lag_of(Uploader *uploader, double started) {
    const WalChain *newest = wal_archive_newest_chain(&uploader->archive, 0);
    if (uploader->secured_at) return (int64_t)(clock_monotonic() - uploader->secured_at);
    int64_t running = (int64_t)(clock_monotonic() - started);
    bool has_had_time = running >= uploader->schedule->spec->point_in_time.max_data_loss.seconds;
    return newest && has_had_time && chain_time(newest)
               ? larger(running, clock_now() - chain_time(newest) / MICROSECONDS)
               : running;
}

static void describe_uploader(Uploader *uploader, double started, WalStreamStatus *stream) {
    LOCK(&uploader->mutex);
    RECORD_SET(stream, lag_seconds, lag_of(uploader, started));
    if (uploader->error) problem_set_error(&stream->cause, uploader->error);
}

static void describe_receiver(WalReceiver *receiver, double started, PointInTimeStatus *status) {
    WalStreamStatus *stream = VECTOR_ADD(&status->streams);
    *stream = (WalStreamStatus){.present = true,
                                .destination = text_copy(receiver->uploader.destination->name),
                                .slot = text_copy(receiver->slot)};
    describe_uploader(&receiver->uploader, started, stream);
    LOCK(&receiver->mutex);
    if (receiver->error && !stream->cause.reason) problem_set_error(&stream->cause, receiver->error);
    if (stream->cause.reason && !status->cause.reason) problem_assign(&status->cause, &stream->cause);
    RECORD_SET(status, lag_seconds, larger(status->lag_seconds, stream->lag_seconds));
    if (receiver->is_unlimited && !status->warnings.count) strings_add(&status->warnings, UNLIMITED_SLOT);
    if (receiver->last_gap.time > status->last_gap.time) wal_gap_assign(&status->last_gap, &receiver->last_gap);
}

static bool has_changed(const PointInTimeStatus *before, const PointInTimeStatus *now) {
    return !before->present || before->windows.count != now->windows.count ||
           before->warnings.count != now->warnings.count || !text_equal(before->cause.reason, now->cause.reason) ||
           before->last_gap.time != now->last_gap.time ||
           !text_equal(before->base_backup_wanted, now->base_backup_wanted);
}

bool status_is_due(StatusPacer *pacer, const PointInTimeStatus *status) {
    if (!has_changed(&pacer->last, status) && llabs(status->time - pacer->last.time) < JOB_STREAM_REPORT_SECONDS)
        return false;
    point_in_time_status_assign(&pacer->last, status);
    return true;
}

static void *drop_unused_slots(void *schedule) {
    auto_strings Strings dropped = {0};
    // The receivers tell of a server that is away.
    while (!cancel_requested()) {
        auto_error Error *error = slots_drop(schedule, true, &dropped);
        if (!error) break;
        error_free(cancel_sleep(MINUTE));
    }
    VECTOR_EACH(slot, &dropped) {
        log_info("dropped the slot %s, whose destination is gone", *slot);
    }
    return NULL;
}

Error *stream_run(const Schedule *schedule, StreamObserver observe, void *context) {
    if (!schedule->spec->point_in_time.present)
        return FAIL(REASON_INVALID_SPEC, "Add pointInTime: {} to the spec.", "the schedule has no pointInTime");
    TRY(codec_check_keys(schedule->spec, &schedule->secrets, NULL));
    VECTOR_EACH(destination, &schedule->destinations) {
        if (destination->error && destination->error->class == ERROR_INVALID) return error_copy(destination->error);
    }
    // Each chunk has large buffers and threads of its own, whose memory would otherwise stay with their arenas.
    mallopt(M_MMAP_THRESHOLD, 256 * KIB);
    size_t count = schedule->destinations.count;
    double started = clock_monotonic();
    auto_free WalReceiver *receivers = allocate(count * sizeof *receivers);
    for (size_t i = 0; i < count; i++) receiver_start(&receivers[i], schedule, &schedule->destinations.items[i]);
    BaseWatch watch;
    base_watch_start(&watch, schedule, receivers);
    pthread_t tidier = thread_start(drop_unused_slots, (void *)schedule);
    for (bool has_warned = false; !cancel_requested(); error_free(cancel_sleep(0.25))) {
        CLEANUP(point_in_time_status_free) PointInTimeStatus status = {.present = true, .time = clock_now()};
        for (size_t i = 0; i < count; i++) describe_receiver(&receivers[i], started, &status);
        base_watch_describe(&watch, &status);
        if (status.base_backup_wanted && !status.cause.reason)
            problem_set(&status.cause, REASON_NO_BASE_BACKUP, "the WAL that is being archived has no base backup yet");
        if (status.warnings.count && !has_warned) log_warning(UNLIMITED_SLOT);
        has_warned = status.warnings.count;
        observe(context, &status);
    }
    pthread_join(tidier, NULL);
    base_watch_stop(&watch);
    for (size_t i = 0; i < count; i++) receiver_join(&receivers[i]);
    for (size_t i = 0; i < count; i++) receiver_free(&receivers[i]);
    return NULL;
}
