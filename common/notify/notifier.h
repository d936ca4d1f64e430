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
// The reason of an error for a notice that some have got, and that the others never will. It counts as sent.
#define REASON_PARTLY_SENT "PartlySent"
// Ends the outbox entry's message once some recipients have the mail, and tells the next attempt who has not.
#define STILL_OWED "; all have it but: "
int64_t notifier_lifetime(const Json *channel);

// For drivers: one guarded request, which must be answered with 2xx. With no notice it only connects.
// `judge` is for a service that also refuses under a 2xx, and gets the start of the reply's body. It is optional.
typedef Error *(*ReplyJudge)(const char *body);
Error *notifier_request(const Json *config, const Notice *notice, HttpRequest request, ReplyJudge judge) MUST_USE;
// The same for a JSON body. `headers` is optional, and gets the content type.
Error *notifier_post(const Json *config, const Notice *notice, const char *url, const char *body, Strings *headers,
                     ReplyJudge judge) MUST_USE;
Error *notifier_judge_ok_field(const char *body) MUST_USE; // refuses {"ok": false}
