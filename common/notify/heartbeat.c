// A monitor that raises the alarm when it hears nothing, which also covers a cluster that is gone.
#include "common/base/encoding.h"
#include "common/net/http.h"
#include "common/notify/channels.h"
#include "common/notify/request.h"

enum { MESSAGE_LIMIT = 200 };

bool heartbeat_carries(const HeartbeatChannel *heartbeat, Event event) {
    return event == EVENT_BACKUP_SUCCESS || event == EVENT_BACKUP_FAILED ||
           (event == EVENT_BACKUP_STARTED && heartbeat->service == HEARTBEAT_SERVICE_HEALTHCHECKS);
}

// The URL that Uptime Kuma shows has a query of its own, which says "up".
static Error *push_to_uptime_kuma(Delivery delivery, const char *base) {
    const Notice *notice = delivery.notice;
    bool inconclusive = notice->event == EVENT_BACKUP_SUCCESS && notice_is_inconclusive(notice->status);
    auto_free char *message = text_shorten(
        text_format("%s%s", text_or_empty(notice->status->cause.message), inconclusive ? NOTICE_INCONCLUSIVE : ""),
        MESSAGE_LIMIT);
    auto_free char *encoded = percent_encode(message, "");
    auto_secret char *url = text_format("%.*s?status=%s&msg=%s&ping=%.0f", (int)strcspn(base, "?"), base,
                                        notice->event == EVENT_BACKUP_SUCCESS ? "up" : "down", encoded,
                                        1000 * notice->status->duration_seconds);
    delivery.judge = delivery_judge_ok_field;
    return delivery_request(delivery, (HttpRequest){.url = url});
}

// It answers 200 also to a ping that it ignores, and gives the cause in brackets.
static Error *judge_ping(const char *body) {
    if (text_starts_with(body, "OK (rate limited)"))
        return FAIL_AS(ERROR_TRANSIENT, REASON_WEBHOOK_REFUSED, "Give each schedule a check of its own.",
                       "Healthchecks ignored the ping, since the check gets too many");
    if (!text_starts_with(body, "OK (")) return NULL;
    return FAIL_AS(ERROR_MISSING, REASON_WEBHOOK_REFUSED, "Copy the check's ping URL again.",
                   "Healthchecks ignored the ping%s",
                   text_starts_with(body, "OK (not found)") ? ", since it has no such check" : "");
}

static Error *ping_healthchecks(Delivery delivery, const char *base) {
    const Notice *notice = delivery.notice;
    const char *suffix = notice->event == EVENT_BACKUP_STARTED  ? "/start"
                         : notice->event == EVENT_BACKUP_FAILED ? "/fail"
                                                                : "";
    size_t end = strcspn(base, "?");
    auto_secret char *url =
        text_format("%.*s%s%s", (int)(end - (end && base[end - 1] == '/')), base, suffix, base + end);
    auto_free char *text = notice_text(notice);
    delivery.judge = judge_ping;
    return delivery_request(delivery,
                            (HttpRequest){.method = "POST", .url = url, .body = text, .body_length = strlen(text)});
}

Error *heartbeat_deliver(const HeartbeatChannel *heartbeat, const Secrets *secrets, const Notice *notice) {
    auto_secret char *url = NULL;
    TRY(secrets_token(secrets, &heartbeat->url, &url));
    Delivery delivery = {.notice = notice, .url_is_secret = heartbeat->url.secret};
    if (!notice) return delivery_request(delivery, (HttpRequest){.url = url});
    if (heartbeat->service == HEARTBEAT_SERVICE_HEALTHCHECKS) return ping_healthchecks(delivery, url);
    return push_to_uptime_kuma(delivery, url);
}
