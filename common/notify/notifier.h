// Channels that carry notices. To add one: a file with its driver, a row in notifier.c, and its fields in the CRD.
#pragma once

#include "common/net/http.h"
#include "common/notify/notice.h"
#include "common/spec/secrets.h"

enum { NOTIFIER_TIMEOUT = 10 };

typedef struct {
    const char *field; // under spec.notifications[]
    // With no notice, checks the Secrets and the connection, and sends nothing.
    Error *(*deliver)(const Json *config, const Secrets *secrets, const Notice *notice);
    bool (*carries)(const Json *config, const char *event); // optional; by default every event
    int64_t lifetime;                                       // seconds after which a notice is dropped; 0 for never
} NotifierDriver;

extern const NotifierDriver WEBHOOK_NOTIFIER, SLACK_NOTIFIER, EMAIL_NOTIFIER, TELEGRAM_NOTIFIER, HEARTBEAT_NOTIFIER;

// `channel` is one item of spec.notifications. Each call makes one attempt, or with no notice a check. No error holds a
// URL or a reply's body.
Error *notifier_send(const Json *channel, const Secrets *secrets, const Notice *notice) MUST_USE;
bool notifier_wants(const Json *schedule, const Json *channel, const char *event);
int64_t notifier_lifetime(const Json *channel);

// For drivers: one guarded request, which must be answered with 2xx. With no notice it only connects.
Error *notifier_request(const Json *config, const Notice *notice, HttpRequest request) MUST_USE;
// The same for a JSON body. `headers` is optional, and gets the content type.
Error *notifier_post(const Json *config, const Notice *notice, const char *url, const char *body,
                     Strings *headers) MUST_USE;
