#include "common/notify/request.h"

#include "common/notify/channels.h"

enum { JUDGED_BYTES = 4096 };

static Error *keep_start(void *buffer, const char *data, size_t length) {
    size_t room = JUDGED_BYTES - ((Buffer *)buffer)->length;
    buffer_append(buffer, data, length < room ? length : room);
    return NULL;
}

Error *delivery_judge_ok_field(const char *body) {
    auto_json Json *reply = json_parse(body);
    if (!cJSON_IsFalse(json_get(reply, "ok"))) return NULL;
    return FAIL(REASON_WEBHOOK_REFUSED, "Check the address, and that the token or monitor is still active.",
                "the receiver answered that it did not take the message");
}

Error *delivery_request(Delivery delivery, HttpRequest request) {
    auto_buffer Buffer reply = {0};
    request.receive = delivery.judge ? keep_start : NULL;
    request.context = &reply;
    request.timeout = NOTIFIER_TIMEOUT;
    request.connect_only = !delivery.notice;
    request.discard_reply = request.guarded = true;
    CLEANUP(http_free_at) Http *http = http_new();
    auto_response HttpResponse response = {0};
    Error *error = http_send(http, &request, &response);
    // libcurl's text names the host, and a Secret's value must not be readable in part through status.
    if (error && delivery.url_is_secret)
        text_replace(&error->message,
                     text_format("the request to the URL in urlSecretRef failed (%s)", reason_name(error->reason)));
    if (error || !delivery.notice) return error;
    if (http_succeeded(&response)) return delivery.judge ? delivery.judge(buffer_text(&reply)) : NULL;
    return FAIL_AS(http_failure_class(response.status), REASON_WEBHOOK_REFUSED,
                   "Check the address and the receiver's log.", "the receiver answered HTTP %ld", response.status);
}

Error *delivery_post(Delivery delivery, const char *url, const char *body, Strings *headers) {
    auto_strings Strings own = {0};
    headers = headers ? headers : &own;
    strings_add(headers, "Content-Type: application/json");
    return delivery_request(
        delivery,
        (HttpRequest){
            .method = "POST", .url = url, .headers = headers, .body = body, .body_length = body ? strlen(body) : 0});
}
