// Hands a notice to a channel of spec.notifications. To add a kind of channel, give it its fields in the CRD, a file
// with its functions in channels.h, and a line in notifier.c.
#pragma once

#include "common/notify/notice.h"
#include "common/spec/secrets.h"

// Each call makes one attempt. With no notice, it checks the Secrets and the connection, and sends nothing. No error
// holds a URL or a reply's body. `channel` is NULL if the schedule has lost it.
Error *notifier_send(const NotificationChannel *channel, const Secrets *secrets, const Notice *notice) MUST_USE;
bool notifier_wants(const ScheduleSpec *spec, const NotificationChannel *channel, Event event);
int64_t notifier_lifetime(const NotificationChannel *channel); // seconds after which a notice is dropped; 0 for never
