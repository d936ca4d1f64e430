#include "common/notify/outbox.h"

#include "common/base/encoding.h"
#include "common/base/retry.h"
#include "common/spec/schedule.h"
#include "common/time/clock.h"

// The routine attempts take about 17 minutes, and those for trouble over 26 hours.
enum { ROUTINE_ATTEMPTS = 10, TROUBLE_ATTEMPTS = 115, FIRST_DELAY = 2, LONGEST_DELAY = 15 * 60, ID_LENGTH = 32 };

void outbox_add(Json *status, const Json *channel, Json *entry) {
    json_set_string(entry, "channel", json_text(channel, "name"));
    json_set_string(entry, "state", "Pending");
    json_append(json_ensure_array(status, "notifications"), entry);
}

static void post_to(Json *status, const Json *channel, const char *event, const char *warning) {
    JSON_EACH(entry, json_get(status, "notifications")) {
        if (json_is(entry, "channel", json_text(channel, "name")) && json_is(entry, "event", event) &&
            text_equal(json_string(entry, "warning"), warning))
            return;
    }
    outbox_add(status, channel, json_build("{'event':%s,'warning':%s}", event, warning));
}

void outbox_post(Json *status, const Json *schedule, const char *event, const char *warning) {
    JSON_EACH(channel, json_get(schedule, "spec.notifications")) {
        if (text_equal(event, EVENT_CHECK) || notifier_wants(schedule, channel, event))
            post_to(status, channel, event, warning);
    }
}

static void post_prune_report(Json *status, const Json *schedule, const Json *memory) {
    const Json *destinations = json_get(status, "destinations");
    if (!json_find(destinations, "prune", "Done") && !json_find(destinations, "prune", "DryRun")) return;
    int64_t silence = json_time(status, "completionTime") - json_time(memory, "lastPruneReportTime");
    JSON_EACH(channel, json_get(schedule, "spec.notifications")) {
        if (notifier_wants(schedule, channel, EVENT_PRUNED) &&
            (notice_pruned_count(status) || silence >= json_duration(channel, "longestSilence")))
            post_to(status, channel, EVENT_PRUNED, NULL);
    }
}

void outbox_post_run(Json *status, const Json *schedule, const Json *memory) {
    if (json_get(status, "startTime")) outbox_post(status, schedule, EVENT_STARTED, NULL);
    JSON_EACH(warning, json_get(status, "warnings")) {
        outbox_post(status, schedule, EVENT_WARNING, json_text(warning, ""));
    }
    if (json_is(status, "phase", PHASE_SKIPPED)) {
        outbox_post(status, schedule, EVENT_WARNING, json_text(status, "message"));
    } else if (phase_is_final(json_string(status, "phase"))) {
        outbox_post(status, schedule, json_is(status, "phase", PHASE_SUCCEEDED) ? EVENT_SUCCESS : EVENT_FAILED, NULL);
        post_prune_report(status, schedule, memory);
    }
}

bool outbox_has_pending(const Json *status) {
    return json_find(json_get(status, "notifications"), "state", "Pending");
}

static bool tells_of_trouble(const Json *entry) {
    return json_is(entry, "event", EVENT_FAILED) || json_is(entry, "event", EVENT_OVERDUE) ||
           json_is(entry, "event", EVENT_WARNING) || json_is(entry, "event", EVENT_RESTORED);
}

bool outbox_has_pending_trouble(const Json *status) {
    JSON_EACH(entry, json_get(status, "notifications")) {
        if (json_is(entry, "state", "Pending") && tells_of_trouble(entry)) return true;
    }
    return false;
}

bool outbox_holds_line(const Json *entry) {
    return json_is(entry, "state", "Pending") && json_integer(entry, "attempts") < ROUTINE_ATTEMPTS &&
           !text_contains(json_text(entry, "message"), STILL_OWED);
}

bool outbox_is_next(const Json *status, const Json *entry) {
    JSON_EACH(earlier, json_get(status, "notifications")) {
        if (earlier == entry) return json_is(entry, "state", "Pending");
        if (outbox_holds_line(earlier) && json_is(earlier, "channel", json_text(entry, "channel"))) break;
    }
    return false;
}

char *outbox_delivery_id(const char *owner_id, const Json *entry) {
    auto_free char *identity =
        text_format("%s %s %s %s %s", owner_id, json_text(entry, "channel"), json_text(entry, "event"),
                    json_text(entry, "time"), json_text(entry, "warning"));
    return text_slice(sha256_hex(identity, strlen(identity)).text, ID_LENGTH);
}

Error *outbox_deliver(const Json *schedule, const Secrets *secrets, const Json *owner, const Json *entry) {
    const Json *channel = json_find(json_get(schedule, "spec.notifications"), "name", json_text(entry, "channel")),
               *status = json_get(owner, "status");
    if (json_is(entry, "event", EVENT_CHECK)) return notifier_send(channel, secrets, NULL);
    int64_t happened = json_time(status, json_is(entry, "event", EVENT_STARTED) ? "startTime" : "completionTime");
    if (notifier_lifetime(channel) && clock_now() > happened + notifier_lifetime(channel))
        return error_new(ERROR_PERMANENT, "Missed", "a heartbeat is not sent late");
    auto_free char *id = outbox_delivery_id(json_text(owner, "metadata.uid"), entry);
    const char *run = json_is(owner, "kind", "BackupSchedule") ? NULL : object_name(owner);
    return notifier_send(channel, secrets, &(Notice){json_text(entry, "event"), id, schedule, run, status, entry});
}

void outbox_record_attempt(Json *entry, const Error *outcome, int64_t now) {
    bool sent = !outcome || error_is(outcome, REASON_PARTLY_SENT), missed = error_is(outcome, "Missed");
    if (!missed || !json_get(entry, "message")) json_set_string(entry, "message", outcome ? outcome->message : NULL);
    // A command may try before the time. That does not count, or a frequent timer would use the day up in minutes.
    if (!sent && !missed && tells_of_trouble(entry) && now < json_time(entry, "nextAttemptTime")) return;
    int64_t attempts = json_integer(entry, "attempts") + 1;
    // Every failure is retried: a missing Secret or a 404 is often a deployment in progress.
    bool again = !sent && !missed && !json_is(entry, "event", EVENT_CHECK) &&
                 attempts < (tells_of_trouble(entry) ? TROUBLE_ATTEMPTS : ROUTINE_ATTEMPTS);
    json_set_integer(entry, "attempts", attempts);
    json_set_string(entry, "state", sent ? "Sent" : again ? "Pending" : "Failed");
    json_set_time(entry, "nextAttemptTime",
                  again ? now + (int64_t)backoff_delay(FIRST_DELAY, attempts, LONGEST_DELAY) : 0);
    if (!again) json_set(entry, "rows", NULL);
}
