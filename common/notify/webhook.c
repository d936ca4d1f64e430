#include "common/base/encoding.h"
#include "common/notify/notifier.h"
#include "common/notify/old_payloads.h"
#include "common/spec/schedule.h"

static bool carries(const Json *config, const char *event) {
    return !json_get(config, "format") || old_payload_has_event(json_text(config, "format"), event);
}

static char *envelope(const Json *config, const Notice *notice) {
    const char *project = json_get(config, "project") ? json_text(config, "project") : object_name(notice->schedule);
    bool as_backupctl = json_is(config, "format", "backupctl");
    auto_free char *text = notice_text(notice);
    auto_json Json *payload =
        json_is(config, "format", "backupgram")
            ? backupgram_payload(notice, project)
            : json_build("{'event':%s,'project':%s,'text':%s,'data':%j}", notice->event,
                         as_backupctl && text_equal(notice->event, EVENT_SUMMARY) ? "all" : project, text,
                         as_backupctl ? backupctl_data(notice, project) : notice_data(notice));
    return json_print(payload);
}

static char *signature_header(const char *key, const char *body) {
    uint8_t code[SHA256_SIZE];
    HexDigest hex;
    hmac_sha256(key, strlen(key), body, strlen(body), code);
    hex_encode(code, sizeof code, hex.text);
    return text_format("X-Holdfast-Signature: sha256=%s", hex.text);
}

static Error *deliver(const Json *config, const Secrets *secrets, const Notice *notice) {
    auto_secret char *url = NULL;
    auto_secret char *key = NULL;
    TRY(secrets_token(secrets, config, "url", &url));
    TRY(secrets_token(secrets, config, "signingKey", &key));
    auto_strings Strings headers = {0};
    JSON_EACH(header, json_get(config, "headers")) {
        auto_secret char *value = NULL;
        TRY(secrets_token(secrets, header, "value", &value));
        strings_take(&headers, text_format("%s: %s", json_text(header, "name"), value));
    }
    auto_free char *body = notice ? envelope(config, notice) : NULL;
    if (notice) strings_take(&headers, text_format("X-Holdfast-Delivery: %s", notice->id));
    if (notice && key) strings_take(&headers, signature_header(key, body));
    return notifier_post(config, notice, url, body, &headers, NULL);
}

const NotifierDriver WEBHOOK_NOTIFIER = {.field = "webhook", .deliver = deliver, .carries = carries};
