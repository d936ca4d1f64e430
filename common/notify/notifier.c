#include "common/notify/notifier.h"

static const NotifierDriver *const DRIVERS[] = {&WEBHOOK_NOTIFIER};

Error *notifier_send(const Json *channel, const Secrets *secrets, const Notice *notice) {
    for (size_t i = 0; i < LENGTH(DRIVERS); i++) {
        const Json *config = json_get(channel, DRIVERS[i]->field);
        if (config)
            return error_context(DRIVERS[i]->deliver(config, secrets, notice), "notification \"%s\"",
                                 json_text(channel, "name"));
    }
    return error_new(ERROR_INVALID, "InvalidSpec", "the schedule no longer has this notification");
}

Error *notifier_check(const Json *channel, const Secrets *secrets) {
    return notifier_send(channel, secrets, NULL);
}

bool notifier_wants(const Json *channel, const char *event) {
    const Json *events = json_get(channel, "events");
    return !events || json_find(events, "", event);
}
