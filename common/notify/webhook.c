#include "common/base/encoding.h"
#include "common/notify/notifier.h"
#include "common/spec/schedule.h"

static char *envelope(const Notice *notice) {
    auto_free char *text = notice_text(notice);
    auto_json Json *payload = json_build("{'event':%s,'project':%s,'text':%s,'data':%j}", notice->event,
                                         object_name(notice->schedule), text, notice_data(notice));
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
    auto_free char *body = notice ? envelope(notice) : NULL;
    if (notice) strings_take(&headers, text_format("X-Holdfast-Delivery: %s", notice->id));
    if (notice && key) strings_take(&headers, signature_header(key, body));
    return notifier_post(config, notice, url, body, &headers);
}

const NotifierDriver WEBHOOK_NOTIFIER = {.field = "webhook", .deliver = deliver};
