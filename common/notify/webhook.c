#include "common/base/encoding.h"
#include "common/notify/channels.h"
#include "common/notify/old_payloads.h"
#include "common/notify/request.h"
#include "common/spec/schedule.h"

bool webhook_carries(const WebhookChannel *webhook, Event event) {
    return !webhook->format || old_payload_has_event(webhook->format, event);
}

static Json *payload_of(const WebhookChannel *webhook, const Notice *notice) {
    const char *project = text_or(webhook->project, notice->schedule->metadata.name);
    if (webhook->format == PAYLOAD_FORMAT_BACKUPGRAM) return backupgram_payload(notice, project);
    bool as_backupctl = webhook->format == PAYLOAD_FORMAT_BACKUPCTL;
    Json *data = as_backupctl ? backupctl_data(notice, project) : notice_data(notice);
    if (as_backupctl && notice->event == EVENT_DAILY_SUMMARY) project = "all";
    auto_free char *text = notice_text(notice);
    return json_build("{'event':%s,'project':%s,'text':%s,'data':%j}", event_name(notice->event), project, text, data);
}

static char *envelope(const WebhookChannel *webhook, const Notice *notice) {
    auto_json Json *payload = payload_of(webhook, notice);
    return json_print(payload);
}

static char *signature_header(const char *key, const char *body) {
    uint8_t code[SHA256_SIZE];
    HexDigest hex;
    hmac_sha256(key, strlen(key), body, strlen(body), code);
    hex_encode(code, sizeof code, hex.text);
    return text_format("X-Holdfast-Signature: sha256=%s", hex.text);
}

Error *webhook_deliver(const WebhookChannel *webhook, const Secrets *secrets, const Notice *notice) {
    auto_secret char *url = NULL;
    auto_secret char *key = NULL;
    TRY(secrets_token(secrets, &webhook->url, &url));
    TRY(secrets_token(secrets, &webhook->signing_key, &key));
    auto_strings Strings headers = {0};
    VECTOR_EACH(header, &webhook->headers) {
        auto_secret char *value = NULL;
        TRY(secrets_token(secrets, &header->value, &value));
        strings_take(&headers, text_format("%s: %s", header->name, value));
    }
    auto_free char *body = notice ? envelope(webhook, notice) : NULL;
    if (notice) strings_take(&headers, text_format("X-Holdfast-Delivery: %s", notice->id));
    if (notice && key) strings_take(&headers, signature_header(key, body));
    return delivery_post((Delivery){.notice = notice, .url_is_secret = webhook->url.secret}, url, body, &headers);
}
