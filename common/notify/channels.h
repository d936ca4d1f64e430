// The kinds of channel. Each `deliver` is as notifier_send, and a kind with no `carries` carries every event.
#pragma once

#include "common/notify/notice.h"
#include "common/spec/secrets.h"

enum {
    NOTIFIER_TIMEOUT = 10,
    HEARTBEAT_LIFETIME = 120, // a late beat would hide the very gap that the monitor is there to show
};

// Ends the outbox entry's message once some recipients have the mail, and tells the next attempt who has not.
#define STILL_OWED "; all have it but: "

Error *webhook_deliver(const WebhookChannel *webhook, const Secrets *secrets, const Notice *notice) MUST_USE;
Error *slack_deliver(const SlackChannel *slack, const Secrets *secrets, const Notice *notice) MUST_USE;
Error *email_deliver(const EmailChannel *email, const Secrets *secrets, const Notice *notice) MUST_USE;
Error *telegram_deliver(const TelegramChannel *telegram, const Secrets *secrets, const Notice *notice) MUST_USE;
Error *heartbeat_deliver(const HeartbeatChannel *heartbeat, const Secrets *secrets, const Notice *notice) MUST_USE;

bool webhook_carries(const WebhookChannel *webhook, Event event);
bool heartbeat_carries(const HeartbeatChannel *heartbeat, Event event);
