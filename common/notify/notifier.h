// Channels that carry notices. To add one: a file with its driver, a row in notifier.c, and its fields in the CRD.
#pragma once

#include "common/notify/notice.h"
#include "common/spec/secrets.h"

typedef struct {
    const char *field; // under spec.notifications[]
    // With no notice, checks the Secrets and the connection, and sends nothing.
    Error *(*deliver)(const Json *config, const Secrets *secrets, const Notice *notice);
} NotifierDriver;

extern const NotifierDriver WEBHOOK_NOTIFIER;

// `channel` is one item of spec.notifications. Each call makes one attempt. No error holds a URL or a reply's body.
Error *notifier_send(const Json *channel, const Secrets *secrets, const Notice *notice) MUST_USE;
Error *notifier_check(const Json *channel, const Secrets *secrets) MUST_USE;
bool notifier_wants(const Json *channel, const char *event);
