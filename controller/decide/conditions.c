#include "controller/decide/conditions.h"

const Json *condition_find(const Json *status, const char *type) {
    return json_find(json_get(status, "conditions"), "type", type);
}

bool condition_holds(const Json *status, const char *type) {
    return json_is(condition_find(status, type), "status", "True");
}

const char *condition_state(bool holds) {
    return holds ? "True" : "False";
}

void condition_set(const Conditions *conditions, const char *type, const char *state, const char *reason,
                   const char *format, ...) {
    Json *list = json_ensure_array(conditions->status, "conditions"), *condition = json_find(list, "type", type);
    if (!condition) condition = json_append(list, json_build("{'type':%s}", type));
    if (!json_is(condition, "status", state)) json_set_time(condition, "lastTransitionTime", conditions->now);
    va_list arguments;
    va_start(arguments, format);
    auto_free char *message = text_vformat(format, arguments);
    va_end(arguments);
    json_set_string(condition, "status", state);
    json_set_string(condition, "reason", reason);
    json_set_string(condition, "message", message);
    json_set_integer(condition, "observedGeneration", conditions->generation);
}

char *message_with_hint(const Json *record) {
    const char *message = json_text(record, "message"), *hint = json_string(record, "hint");
    return hint ? text_format("%s%s %s", message,
                              text_ends_with(message, ".") || text_ends_with(message, "?") ? "" : ".", hint)
                : text_copy(message);
}
