#include "controller/decide/conditions.h"

#include "common/spec/status.h"
#include "common/types/generated/enums.h"
#include "common/types/generated/status.h"

const Condition *condition_find(const ConditionList *list, ConditionType type) {
    VECTOR_EACH(condition, list) {
        if (condition->type == type) return condition;
    }
    return NULL;
}

ConditionStatus condition_status_of(const ConditionList *list, ConditionType type) {
    const Condition *condition = condition_find(list, type);
    return condition ? condition->status : CONDITION_STATUS_UNSET;
}

bool condition_holds(const ConditionList *list, ConditionType type) {
    return condition_status_of(list, type) == CONDITION_STATUS_TRUE;
}

ConditionStatus condition_state(bool holds) {
    return holds ? CONDITION_STATUS_TRUE : CONDITION_STATUS_FALSE;
}

// Takes `message`.
static void put(const Conditions *conditions, ConditionType type, ConditionStatus status, const char *reason,
                char *message) {
    Condition *condition = (Condition *)condition_find(conditions->list, type);
    if (!condition) condition = VECTOR_ADD(conditions->list);
    if (condition->status != status) condition->last_transition_time = conditions->now;
    condition->type = type;
    condition->status = status;
    text_set(&condition->reason, reason);
    text_replace(&condition->message, message);
    RECORD_SET(condition, observed_generation, conditions->generation);
}

void condition_set(const Conditions *conditions, ConditionType type, ConditionStatus status, Reason reason,
                   const char *format, ...) {
    va_list arguments;
    va_start(arguments, format);
    put(conditions, type, status, reason_name(reason), text_vformat(format, arguments));
    va_end(arguments);
}

void condition_set_cause(const Conditions *conditions, ConditionType type, ConditionStatus status,
                         const Problem *cause) {
    put(conditions, type, status, text_or_empty(cause->reason), problem_text(cause));
}

void condition_remove(ConditionList *list, ConditionType type) {
    Condition *condition = (Condition *)condition_find(list, type);
    if (!condition) return;
    condition_free(condition);
    VECTOR_REMOVE(list, (size_t)(condition - list->items));
}
