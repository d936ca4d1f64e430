#include "controller/decide/history.h"

#include "common/spec/schedule.h"
#include "controller/decide/outbox.h"
#include "controller/decide/workload.h"
#include "controller/names.h"

// Skipped runs are counted apart, so that they cannot push out the record of a failure.
typedef enum { SUCCEEDED, SKIPPED, FAILED, NOT_COUNTED } Group;

// A run stays until its notifications are out, which can take a day. This many cover a slot every five minutes.
enum { UNDELIVERED_LIMIT = 400 };

static Group group_of(const Family *family, const Json *run) {
    if (!workload_is_finished(run) || !is_owned_by(run, object_uid(family->schedule)) ||
        json_get(run, "metadata.deletionTimestamp"))
        return NOT_COUNTED;
    return json_is(run, "status.phase", PHASE_SUCCEEDED) ? SUCCEEDED
           : json_is(run, "status.phase", PHASE_SKIPPED) ? SKIPPED
                                                         : FAILED;
}

Json *history_surplus(const Family *family) {
    const Json *schedule = family->schedule;
    int64_t failed = json_integer(schedule, "spec.history.failed");
    int64_t excess[] = {[SUCCEEDED] = -json_integer(schedule, "spec.history.succeeded"),
                        [SKIPPED] = -failed,
                        [FAILED] = -failed,
                        [NOT_COUNTED] = INT32_MIN};
    int64_t undelivered = 0;
    JSON_EACH(run, family->runs) {
        excess[group_of(family, run)]++;
        undelivered += outbox_has_pending(json_get(run, "status"));
    }
    Json *surplus = json_array();
    JSON_EACH(run, family->runs) {
        bool awaits_delivery = outbox_has_pending(json_get(run, "status")) && undelivered-- <= UNDELIVERED_LIMIT;
        if (excess[group_of(family, run)]-- <= 0) continue;
        bool needed = json_is(schedule, "status.lastSuccess.run", object_name(run)) ||
                      json_is(schedule, "status.lastRun.run", object_name(run)) ||
                      json_time(run, "spec.slots.last") > json_time(schedule, "status.lastSlotTime") || awaits_delivery;
        if (!needed) JSON_COPY(json_append(surplus, json_object()), run, "metadata");
    }
    return surplus;
}
