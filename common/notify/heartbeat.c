// A monitor that raises the alarm when it hears nothing, which also covers a cluster that is gone.
#include "common/notify/notifier.h"

enum { LIFETIME = 120, MESSAGE_LIMIT = 200 }; // a late beat would hide the very gap that the monitor is there to show

static bool carries(const Json *config, const char *event) {
    return text_equal(event, EVENT_SUCCESS) || text_equal(event, EVENT_FAILED) ||
           (text_equal(event, EVENT_STARTED) && json_is(config, "service", "healthchecks"));
}

// The URL that Uptime Kuma shows has a query of its own, which says "up".
static Error *push_to_uptime_kuma(const Json *config, const char *base, const Notice *notice) {
    bool inconclusive = text_equal(notice->event, EVENT_SUCCESS) && notice_is_inconclusive(notice->status);
    auto_free char *message =
        text_shorten(text_format("%s%s", json_text(notice->status, "message"), inconclusive ? NOTICE_INCONCLUSIVE : ""),
                     MESSAGE_LIMIT);
    auto_free char *encoded = percent_encode(message, "");
    auto_secret char *url = text_format("%.*s?status=%s&msg=%s&ping=%.0f", (int)strcspn(base, "?"), base,
                                        text_equal(notice->event, EVENT_SUCCESS) ? "up" : "down", encoded,
                                        1000 * json_number(notice->status, "durationSeconds"));
    return notifier_request(config, notice, (HttpRequest){.url = url}, notifier_judge_ok_field);
}

// It answers 200 also to a ping that it ignores, and gives the cause in brackets.
static Error *judge_ping(const char *body) {
    if (text_starts_with(body, "OK (rate limited)"))
        return FAIL(ERROR_TRANSIENT, "WebhookRefused", "Give each schedule a check of its own.",
                    "Healthchecks ignored the ping, since the check gets too many");
    if (!text_starts_with(body, "OK (")) return NULL;
    return FAIL(ERROR_MISSING, "WebhookRefused", "Copy the check's ping URL again.", "Healthchecks ignored the ping%s",
                text_starts_with(body, "OK (not found)") ? ", since it has no such check" : "");
}

static Error *ping_healthchecks(const Json *config, const char *base, const Notice *notice) {
    const char *suffix = text_equal(notice->event, EVENT_STARTED)  ? "/start"
                         : text_equal(notice->event, EVENT_FAILED) ? "/fail"
                                                                   : "";
    size_t end = strcspn(base, "?");
    auto_secret char *url =
        text_format("%.*s%s%s", (int)(end - (end && base[end - 1] == '/')), base, suffix, base + end);
    auto_free char *text = notice_text(notice);
    return notifier_request(config, notice,
                            (HttpRequest){.method = "POST", .url = url, .body = text, .body_length = strlen(text)},
                            judge_ping);
}

static Error *deliver(const Json *config, const Secrets *secrets, const Notice *notice) {
    auto_secret char *url = NULL;
    TRY(secrets_token(secrets, config, "url", &url));
    if (!notice) return notifier_request(config, NULL, (HttpRequest){.url = url}, NULL);
    return (json_is(config, "service", "healthchecks") ? ping_healthchecks : push_to_uptime_kuma)(config, url, notice);
}

const NotifierDriver HEARTBEAT_NOTIFIER = {"heartbeat", deliver, carries, LIFETIME};
