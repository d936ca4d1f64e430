#include "controller/reconcile/deliveries.h"

#include "controller/background/courier.h"
#include "controller/decide/outbox.h"
#include "controller/names.h"

static char *attempt_id(const Json *owner, const Json *entry, int64_t earlier_attempts) {
    auto_free char *delivery = outbox_delivery_id(object_uid(owner), entry);
    return text_format("%s/%lld", delivery, (long long)earlier_attempts);
}

Strings deliveries_collect(Pass *pass, const Json *owner, Json *status) {
    Strings collected = {0};
    JSON_EACH(entry, json_get(status, "notifications")) {
        auto_free char *id = attempt_id(owner, entry, json_integer(entry, "attempts"));
        auto_error Error *outcome = NULL;
        if (!json_is(entry, "state", "Pending") || !courier_outcome(id, &outcome)) continue;
        outbox_record_attempt(entry, outcome, pass->now);
        strings_take(&collected, TAKE(id));
    }
    return collected;
}

void deliveries_continue(Pass *pass, const Json *owner, const Strings *collected) {
    const Json *status = json_get(owner, "status");
    JSON_EACH(entry, json_get(status, "notifications")) {
        auto_free char *id = attempt_id(owner, entry, json_integer(entry, "attempts"));
        auto_free char *previous = attempt_id(owner, entry, json_integer(entry, "attempts") - 1);
        if (strings_contain(collected, previous) && json_is(entry, "state", "Failed"))
            pass_emit(pass, owner, true, "NotificationFailed", "%s was not delivered: %s", json_text(entry, "event"),
                      json_text(entry, "message"));
        if (strings_contain(collected, previous) && json_is(entry, "state", "Sent") && json_get(entry, "message"))
            pass_emit(pass, owner, true, "NotificationIncomplete", "%s did not reach everyone: %s",
                      json_text(entry, "event"), json_text(entry, "message"));
        if (!outbox_is_next(status, entry)) continue;
        if (json_time(entry, "nextAttemptTime") > pass->now)
            pass_wake_by(pass, json_time(entry, "nextAttemptTime"));
        else if (!courier_send(id, pass->family.key, pass->family.schedule, owner, entry))
            pass_wake_by(pass, pass->now + 1);
    }
    VECTOR_EACH(id, collected) {
        courier_forget(*id);
    }
    if (collected->count) pass_wake_by(pass, pass->now); // a dry run may have been waiting for them
}
