#include "controller/decide/outbox.h"

#include "common/base/retry.h"
#include "common/notify/notifier.h"
#include "common/spec/schedule.h"
#include "common/time/clock.h"

// About 17 minutes in all.
enum { ATTEMPT_LIMIT = 10, FIRST_DELAY = 2 };

static void post(Json *status, const Json *schedule, const char *event, const char *warning) {
    JSON_EACH(channel, json_get(schedule, "spec.notifications")) {
        bool wanted = text_equal(event, EVENT_CHECK) || notifier_wants(channel, event);
        JSON_EACH(entry, json_get(status, "notifications")) {
            wanted &= !(json_is(entry, "channel", json_text(channel, "name")) && json_is(entry, "event", event) &&
                        text_equal(json_string(entry, "warning"), warning));
        }
        if (wanted)
            json_append(json_ensure_array(status, "notifications"),
                        json_build("{'channel':%s,'event':%s,'warning':%s,'state':'Pending'}",
                                   json_text(channel, "name"), event, warning));
    }
}

int64_t outbox_slow_run_time(const Json *schedule, const Json *status) {
    int64_t allowed = json_duration(schedule, "spec.warnAfter");
    return allowed && json_is(status, "phase", PHASE_RUNNING) ? json_time(status, "startTime") + allowed + 1 : NEVER;
}

void outbox_update(const Json *run, const Json *schedule, int64_t now, Json *status) {
    // A channel that is added later is not told of runs that had ended.
    if (phase_is_final(json_string(run, "status.phase"))) return;
    if (json_flag(run, "spec.dryRun")) {
        if (json_get(status, "admissionTime")) post(status, schedule, EVENT_CHECK, NULL);
        return;
    }
    if (json_get(status, "startTime")) post(status, schedule, EVENT_STARTED, NULL);
    if (now >= outbox_slow_run_time(schedule, status) && !json_get(status, "warnings")) {
        auto_free char *warning = notice_slow_run_warning(json_get(schedule, "spec"));
        json_append_string(json_ensure_array(status, "warnings"), warning);
    }
    JSON_EACH(warning, json_get(status, "warnings")) {
        post(status, schedule, EVENT_WARNING, json_text(warning, ""));
    }
    if (json_is(status, "phase", PHASE_SKIPPED))
        post(status, schedule, EVENT_WARNING, json_text(status, "message"));
    else if (phase_is_final(json_string(status, "phase")))
        post(status, schedule, notice_result_event(status), NULL);
}

bool outbox_has_pending(const Json *status) {
    return json_find(json_get(status, "notifications"), "state", "Pending");
}

bool outbox_is_next(const Json *status, const Json *entry) {
    JSON_EACH(earlier, json_get(status, "notifications")) {
        if (json_is(earlier, "state", "Pending") && json_is(earlier, "channel", json_text(entry, "channel")))
            return earlier == entry;
    }
    return false;
}

void outbox_record_attempt(Json *entry, const Error *outcome, int64_t now) {
    int64_t attempts = json_integer(entry, "attempts") + 1;
    // Every failure is retried: a missing Secret or a 404 is often a deployment in progress.
    bool again = outcome && attempts < ATTEMPT_LIMIT && !json_is(entry, "event", EVENT_CHECK);
    json_set_integer(entry, "attempts", attempts);
    json_set_string(entry, "state", !outcome ? "Sent" : again ? "Pending" : "Failed");
    json_set_string(entry, "message", outcome ? outcome->message : NULL);
    json_set_time(entry, "nextAttemptTime", again ? now + (int64_t)backoff_delay(FIRST_DELAY, attempts, HOUR) : 0);
}
