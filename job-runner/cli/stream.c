#include "job-runner/wal_stream/stream.h"

#include "common/base/log.h"
#include "common/base/output.h"
#include "job-runner/cli/command.h"
#include "job-runner/standalone/stream_duties.h"
#include "job-runner/wal_stream/slot.h"

typedef struct {
    StreamDuties duties;
    StatusPacer pacer;
    bool prints_status;
} Observer;

static void observer_end(Observer *self) {
    stream_duties_end(&self->duties);
    point_in_time_status_free(&self->pacer.last);
}

static void observe(void *context, const PointInTimeStatus *status) {
    Observer *self = context;
    if (self->prints_status && status_is_due(&self->pacer, status)) {
        auto_json Json *json = point_in_time_status_write(status);
        auto_free char *line = json_print(json);
        printf("%s\n", line);
        fflush(stdout);
    }
    stream_duties_observe(&self->duties, status);
}

static Error *drop_slots(const Schedule *schedule, Strings *dropped) {
    if (!schedule->spec->source.postgres.present)
        return FAIL(REASON_INVALID_SPEC, "Name a schedule with source.postgres.", "only PostgreSQL has WAL to stream");
    TRY(slots_drop(schedule, false, dropped));
    VECTOR_EACH(slot, dropped) {
        log_info("the replication slot %s is gone", *slot);
    }
    return NULL;
}

static Error *stream(Invocation *invocation) {
    auto_schedule Schedule schedule = {0};
    auto_strings Strings dropped = {0};
    TRY(invocation_schedule(invocation, &schedule));
    if (argument_given(&invocation->arguments, "drop-slots")) {
        TRY(drop_slots(&schedule, &dropped));
        if (invocation->as_json) output_owned_json(json_build("{'dropped':%j}", json_from_strings(&dropped)));
        return NULL;
    }
    // The service is restarted once pointInTime is taken out, and nothing else would free the server's WAL.
    if (!schedule.spec->point_in_time.present && schedule.spec->source.postgres.present) {
        auto_error Error *undropped = error_context(drop_slots(&schedule, &dropped), "any replication slots stay");
        log_failure(LEVEL_WARNING, undropped);
    }
    CLEANUP(observer_end)
    Observer observer = {.duties = {.schedule = &schedule, .documents = invocation->documents},
                         .prints_status = invocation->as_json};
    return stream_run(&schedule, observe, &observer);
}

const Command STREAM_COMMAND = {
    .name = "stream",
    .usage = "-f FILE [NAME] [--drop-slots]",
    .summary = "Archive PostgreSQL's WAL until stopped, for point-in-time recovery",
    .flags = (const Flag[]){FILE_FLAGS,
                            {.name = "drop-slots", .help = "remove the schedule's replication slots instead, and end"},
                            {0}},
    .most_words = 1,
    .run = stream};
