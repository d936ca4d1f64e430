#include "controller/decide/outbox.h"

#include "common/spec/schedule.h"
#include "common/time/clock.h"
#include "controller/decide/copies.h"

enum { ATTEMPTS_BEFORE_ALARM = 3 };

int64_t outbox_slow_run_time(const Json *schedule, const Json *status) {
    int64_t allowed = json_duration(schedule, "spec.warnAfter");
    return allowed && json_is(status, "phase", PHASE_RUNNING) ? json_time(status, "startTime") + allowed + 1 : NEVER;
}

void outbox_update(const Json *workload, const Json *schedule, int64_t now, Json *status) {
    // A channel that is added later is not told of runs that had ended.
    if (phase_is_final(json_string(workload, "status.phase"))) return;
    if (json_is(status, "reason", COPY_REASON)) return; // the original has told of itself
    if (json_is(workload, "kind", RESTORES.kind)) {
        if (phase_is_final(json_string(status, "phase")) && !json_flag(workload, "spec.dryRun"))
            outbox_post(status, schedule, EVENT_RESTORED, NULL);
        return;
    }
    if (json_flag(workload, "spec.dryRun")) {
        if (json_get(status, "admissionTime") && !json_flag(workload, "spec.listOnly"))
            outbox_post(status, schedule, EVENT_CHECK, NULL);
        return;
    }
    if (now >= outbox_slow_run_time(schedule, status) && !json_get(status, "warnings")) {
        auto_free char *warning = notice_slow_run_warning(json_get(schedule, "spec"), json_string(status, "stage"),
                                                          now - json_time(status, "startTime"));
        json_append_string(json_ensure_array(status, "warnings"), warning);
    }
    outbox_post_run(status, schedule, json_get(schedule, "status"));
}

// The last entry of that channel that has come to anything, or else `latest`.
static const Json *latest_verdict(const Json *status, const Json *channel, const Json *latest) {
    JSON_EACH(entry, json_get(status, "notifications")) {
        bool telling = !json_is(entry, "state", "Pending") || json_integer(entry, "attempts") >= ATTEMPTS_BEFORE_ALARM;
        if (telling && json_is(entry, "channel", json_text(channel, "name")) && !json_is(entry, "event", EVENT_CHECK))
            latest = entry;
    }
    return latest;
}

void outbox_judge_channels(const Conditions *conditions, const Family *family) {
    bool any = false;
    JSON_EACH(channel, json_get(family->schedule, "spec.notifications")) {
        const Json *latest = latest_verdict(conditions->status, channel, NULL);
        JSON_EACH(run, family->runs) {
            latest = latest_verdict(json_get(run, "status"), channel, latest);
        }
        any |= latest != NULL;
        if (!latest || json_is(latest, "state", "Sent")) continue;
        condition_set(conditions, "Notified", "False", "NotificationFailed", "%s", json_text(latest, "message"));
        return;
    }
    if (any || condition_find(conditions->status, "Notified"))
        condition_set(conditions, "Notified", "True", "Delivered", "no channel is failing");
}
