// The rules of spec.retention, as a pure function of backup times.
#pragma once

#include "common/base/json.h"
#include "common/types/generated/spec.h"

bool policy_has_rules(const Retention *retention);

// `times` are newest first, and none is after `now`. Adds to `reasons[i]` the name of each rule that keeps backup i.
// Rules are independent, and periods are those of `zone`. With no rules, nothing is added.
void policy_apply(const Retention *retention, const char *zone, int64_t now, const int64_t *times, size_t count,
                  Strings *reasons);
