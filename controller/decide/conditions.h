// status.conditions, in the usual Kubernetes form.
#pragma once

#include "common/base/json.h"

typedef struct {
    Json *status;
    int64_t generation, now;
} Conditions;

// `state` is "True", "False" or "Unknown". The transition time moves only when it changes.
void condition_set(const Conditions *conditions, const char *type, const char *state, const char *reason,
                   const char *format, ...) PRINTF(5);
const Json *condition_find(const Json *status, const char *type);
bool condition_holds(const Json *status, const char *type);
const char *condition_state(bool holds);
char *message_with_hint(const Json *record); // its "message", then its "hint"
