#include "common/net/http.h"
#include "common/notify/notifier.h"
#include "common/spec/schedule.h"

enum { TIMEOUT = 10 };

static char *envelope(const Notice *notice) {
    auto_free char *text = notice_text(notice);
    auto_json Json *payload = json_build("{'event':%s,'project':%s,'text':%s,'data':%j}", notice->event,
                                         object_name(notice->schedule), text, notice_data(notice));
    return json_print(payload);
}

static Error *deliver(const Json *config, const Secrets *secrets, const Notice *notice) {
    auto_secret char *url = NULL;
    TRY(secrets_token(secrets, config, "url", &url));
    auto_free char *body = notice ? envelope(notice) : NULL;
    auto_strings Strings headers = {0};
    strings_add(&headers, "Content-Type: application/json");
    HttpRequest request = {.method = "POST",
                           .url = url,
                           .headers = &headers,
                           .body = body,
                           .body_length = body ? strlen(body) : 0,
                           .timeout = TIMEOUT,
                           .connect_only = !notice,
                           .discard_reply = true};
    CLEANUP(http_free_at) Http *http = http_new();
    auto_response HttpResponse response = {0};
    Error *error = http_send(http, &request, &response);
    // libcurl's text names the host, and a Secret's value must not be readable in part through status.
    if (error && json_get(config, "urlSecretRef"))
        text_replace(&error->message, text_format("the request to the URL in urlSecretRef failed (%s)", error->reason));
    if (error || !notice || http_succeeded(&response)) return error;
    return FAIL(http_failure_class(response.status), "WebhookRefused", "Check the URL and the receiver's log.",
                "the receiver answered HTTP %ld", response.status);
}

const NotifierDriver WEBHOOK_NOTIFIER = {"webhook", deliver};
