#include "job-runner/run/run.h"

#include "common/base/cancel.h"
#include "common/time/clock.h"

// The schedule's level, not this run's: an image that suits today's run must suit the periodic check too.
static Error *prepare_source(Run *run, void *argument) {
    Source *source = argument;
    return source->driver->prepare(source, json_text(run->schedule->spec, "verify.level"));
}

static Error *list_destination(Run *run, void *destination) {
    return destination_list_own(run->schedule, destination);
}

static Error *survey_destination(Run *run, Destination *destination) {
    Store *store = destination->store;
    store->for_safety_backup = run->is_safety_backup;
    store->is_cold &= !run->is_safety_backup;
    TRY(run_with_retries(run, list_destination, destination));
    if (store->driver->await_writable) TRY(store->driver->await_writable(store));
    const Backup *newest = catalog_newest_sound(&destination->catalog);
    run->copies[run_index_of(run, destination)].previous_size = newest ? newest->size : 0;
    return NULL;
}

// Ids tell the time to the second, and "latest" must never be a toss-up.
static Error *choose_id(Run *run) {
    run->time = clock_now();
    VECTOR_EACH(destination, &run->schedule->destinations) {
        VECTOR_EACH(backup, &destination->catalog) {
            if (backup->time != run->time) continue;
            TRY(cancel_sleep((double)run->time + 1.001 - clock_precise()));
            run->time++;
        }
    }
    run->id = backup_id_format(run->schedule->name, run->time, run->order->token);
    run->folder = text_format("%s/%s/%s", run->schedule->namespace, run->schedule->name, run->id);
    return NULL;
}

Error *stage_prepare(Run *run) {
    report_stage(run->report, "prepare", 0);
    TRY(codec_check_keys(run->schedule->spec, &run->schedule->secrets, &run->keys));
    VECTOR_EACH(destination, &run->schedule->destinations) {
        if (destination->error)
            report_fail(run->report, error_copy(destination->error));
        else
            run_fail_destination(run, destination, survey_destination(run, destination));
    }
    if (!schedule_usable_count(run->schedule)) return error_copy(schedule_first_failure(run->schedule));
    size_t items = 0;
    VECTOR_EACH(source, &run->sources) {
        TRY(run_with_retries(run, prepare_source, source));
        items += source->items.count;
    }
    if (!items) return nothing_to_back_up();
    return choose_id(run);
}

Error *stage_check_room(Run *run) {
    report_stage(run->report, "prepare", 0);
    VECTOR_EACH(destination, &run->schedule->destinations) {
        if (!destination->error)
            run_fail_destination(
                run, destination,
                store_probe(destination->store, run->copies[run_index_of(run, destination)].previous_size));
    }
    return schedule_usable_count(run->schedule) ? NULL : error_copy(schedule_first_failure(run->schedule));
}
