#include "controller/reconcile/deliveries.h"

#include "controller/background/notification_sender.h"
#include "controller/decide/notifications.h"
#include "controller/objects/names.h"

static char *attempt_id(OwnObject owner, const OutboxEntry *entry, int64_t earlier_attempts) {
    auto_free char *delivery = outbox_delivery_id(owner.metadata->uid, entry);
    return text_format("%s/%lld", delivery, (long long)earlier_attempts);
}

Strings deliveries_collect(Pass *pass, OwnObject owner, OutboxEntryList *outbox) {
    Strings collected = {0};
    VECTOR_EACH(entry, outbox) {
        if (entry->state != DELIVERY_STATE_PENDING) continue;
        auto_free char *id = attempt_id(owner, entry, entry->attempts);
        auto_error Error *outcome = NULL;
        if (!notification_sender_outcome(id, &outcome)) continue;
        outbox_record_attempt(entry, outcome, pass->now);
        strings_take(&collected, TAKE(id));
    }
    return collected;
}

static void announce_if_just_ended(Pass *pass, OwnObject owner, const OutboxEntry *entry, const Strings *collected) {
    auto_free char *previous = attempt_id(owner, entry, entry->attempts - 1);
    if (!strings_contain(collected, previous)) return;
    if (entry->state == DELIVERY_STATE_FAILED)
        pass_emit(pass, owner, true, reason_name(REASON_NOTIFICATION_FAILED), "%s was not delivered: %s",
                  event_name(entry->event), text_or_empty(entry->message));
    if (entry->state == DELIVERY_STATE_SENT && entry->message)
        pass_emit(pass, owner, true, reason_name(REASON_NOTIFICATION_INCOMPLETE), "%s did not reach everyone: %s",
                  event_name(entry->event), entry->message);
}

void deliveries_continue(Pass *pass, const Workload *workload, const Strings *collected) {
    const BackupSchedule *schedule = &pass->family.schedule;
    OwnObject object = workload ? own_workload(workload) : own_schedule(pass);
    const OutboxEntryList *outbox = workload ? &workload->status.notifications : &schedule->status.notifications;
    OutboxOwner owner = {.id = object.metadata->uid,
                         .run = workload ? workload->metadata.name : NULL,
                         .status = workload ? &workload->status : NULL};
    VECTOR_EACH(entry, outbox) {
        if (collected->count) announce_if_just_ended(pass, object, entry, collected);
        if (!outbox_is_next(outbox, entry)) continue;
        auto_free char *id = attempt_id(object, entry, entry->attempts);
        if (entry->next_attempt_time > pass->now)
            pass_wake_by(pass, entry->next_attempt_time);
        else if (!notification_sender_start(id, pass->family.key, schedule, &owner, entry))
            pass_wake_by(pass, pass->now + 1);
    }
    VECTOR_EACH(id, collected) {
        notification_sender_forget(*id);
    }
    if (collected->count) pass_wake_by(pass, pass->now); // a dry run may have been waiting for them
}
