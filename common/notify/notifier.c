#include "common/notify/notifier.h"

#include "common/notify/channels.h"

static Error *deliver(const NotificationChannel *channel, const Secrets *secrets, const Notice *notice) {
    if (channel->webhook.present) return webhook_deliver(&channel->webhook, secrets, notice);
    if (channel->slack.present) return slack_deliver(&channel->slack, secrets, notice);
    if (channel->email.present) return email_deliver(&channel->email, secrets, notice);
    if (channel->telegram.present) return telegram_deliver(&channel->telegram, secrets, notice);
    if (channel->heartbeat.present) return heartbeat_deliver(&channel->heartbeat, secrets, notice);
    return error_new(REASON_INVALID_SPEC, "this release does not know its kind");
}

static bool carries(const NotificationChannel *channel, Event event) {
    if (channel->webhook.present) return webhook_carries(&channel->webhook, event);
    if (channel->heartbeat.present) return heartbeat_carries(&channel->heartbeat, event);
    return true;
}

Error *notifier_send(const NotificationChannel *channel, const Secrets *secrets, const Notice *notice) {
    if (!channel) return error_new(REASON_INVALID_SPEC, "the schedule no longer has this notification");
    return error_context(deliver(channel, secrets, notice), "notification \"%s\"", channel->name);
}

static bool is_wanted_by_default(const ScheduleSpec *spec, Event event) {
    // For a prune-only schedule, the report takes the place of the routine events.
    if (event == EVENT_BACKUP_STARTED || event == EVENT_BACKUP_SUCCESS) return !spec->foreign.present;
    if (event == EVENT_PRUNE_REPORT) return spec->foreign.present;
    return event != EVENT_DAILY_SUMMARY;
}

bool notifier_wants(const ScheduleSpec *spec, const NotificationChannel *channel, Event event) {
    if (!carries(channel, event)) return false;
    if (!channel->has_events) return channel->heartbeat.present || is_wanted_by_default(spec, event);
    VECTOR_EACH(wanted, &channel->events) {
        if (*wanted == event) return true;
    }
    return false;
}

int64_t notifier_lifetime(const NotificationChannel *channel) {
    return channel && channel->heartbeat.present ? HEARTBEAT_LIFETIME : 0;
}
