#include "common/notify/notifier.h"

enum { JUDGED_BYTES = 4096 };

static const NotifierDriver *const DRIVERS[] = {&WEBHOOK_NOTIFIER, &SLACK_NOTIFIER, &EMAIL_NOTIFIER, &TELEGRAM_NOTIFIER,
                                                &HEARTBEAT_NOTIFIER};

static const NotifierDriver *driver_of(const Json *channel) {
    for (size_t i = 0; i < LENGTH(DRIVERS); i++)
        if (json_get(channel, DRIVERS[i]->field)) return DRIVERS[i];
    return NULL;
}

Error *notifier_send(const Json *channel, const Secrets *secrets, const Notice *notice) {
    const NotifierDriver *driver = driver_of(channel);
    if (!driver) return error_new(ERROR_INVALID, "InvalidSpec", "the schedule no longer has this notification");
    return error_context(driver->deliver(json_get(channel, driver->field), secrets, notice), "notification \"%s\"",
                         json_text(channel, "name"));
}

bool notifier_wants(const Json *schedule, const Json *channel, const char *event) {
    const NotifierDriver *driver = driver_of(channel);
    const Json *events = json_get(channel, "events");
    if (!driver || (driver->carries && !driver->carries(json_get(channel, driver->field), event))) return false;
    if (events || driver == &HEARTBEAT_NOTIFIER) return !events || json_find(events, "", event);
    // For a prune-only schedule, the report takes the place of the routine events.
    bool prunes_only = json_get(schedule, "spec.foreign");
    if (text_equal(event, EVENT_STARTED) || text_equal(event, EVENT_SUCCESS)) return !prunes_only;
    return text_equal(event, EVENT_PRUNED) ? prunes_only : !text_equal(event, EVENT_SUMMARY);
}

int64_t notifier_lifetime(const Json *channel) {
    return driver_of(channel) ? driver_of(channel)->lifetime : 0;
}

static Error *keep_start(void *buffer, const char *data, size_t length) {
    size_t room = JUDGED_BYTES - ((Buffer *)buffer)->length;
    buffer_append(buffer, data, length < room ? length : room);
    return NULL;
}

Error *notifier_judge_ok_field(const char *body) {
    auto_json Json *reply = json_parse(body);
    if (!cJSON_IsFalse(json_get(reply, "ok"))) return NULL;
    return FAIL(ERROR_PERMANENT, "WebhookRefused", "Check the address, and that the token or monitor is still active.",
                "the receiver answered that it did not take the message");
}

Error *notifier_request(const Json *config, const Notice *notice, HttpRequest request, ReplyJudge judge) {
    auto_buffer Buffer reply = {0};
    request.receive = judge ? keep_start : NULL;
    request.context = &reply;
    request.timeout = NOTIFIER_TIMEOUT;
    request.connect_only = !notice;
    request.discard_reply = request.guarded = true;
    CLEANUP(http_free_at) Http *http = http_new();
    auto_response HttpResponse response = {0};
    Error *error = http_send(http, &request, &response);
    // libcurl's text names the host, and a Secret's value must not be readable in part through status.
    if (error && json_get(config, "urlSecretRef"))
        text_replace(&error->message, text_format("the request to the URL in urlSecretRef failed (%s)", error->reason));
    if (error || !notice) return error;
    if (http_succeeded(&response)) return judge ? judge(buffer_text(&reply)) : NULL;
    return FAIL(http_failure_class(response.status), "WebhookRefused", "Check the address and the receiver's log.",
                "the receiver answered HTTP %ld", response.status);
}

Error *notifier_post(const Json *config, const Notice *notice, const char *url, const char *body, Strings *headers,
                     ReplyJudge judge) {
    auto_strings Strings own = {0};
    headers = headers ? headers : &own;
    strings_add(headers, "Content-Type: application/json");
    return notifier_request(
        config, notice,
        (HttpRequest){
            .method = "POST", .url = url, .headers = headers, .body = body, .body_length = body ? strlen(body) : 0},
        judge);
}
