// status.conditions, in the usual Kubernetes form.
#pragma once

#include "common/base/json.h"
#include "common/types/generated/enums.h"
#include "common/types/generated/status.h"

typedef struct {
    ConditionList *list;
    int64_t generation, now;
} Conditions;

// The transition time moves only when `status` changes.
void condition_set(const Conditions *conditions, ConditionType type, ConditionStatus status, Reason reason,
                   const char *format, ...) PRINTF(5);
// The same with the reason, the message and the hint of `cause`.
void condition_set_cause(const Conditions *conditions, ConditionType type, ConditionStatus status,
                         const Problem *cause);
void condition_remove(ConditionList *list, ConditionType type);
const Condition *condition_find(const ConditionList *list, ConditionType type);     // NULL if there is none
ConditionStatus condition_status_of(const ConditionList *list, ConditionType type); // unset if there is none
bool condition_holds(const ConditionList *list, ConditionType type);
ConditionStatus condition_state(bool holds);
