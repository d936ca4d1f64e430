// The rules of spec.retention, as a pure function of backup times.
#pragma once

#include "common/base/json.h"

bool policy_has_rules(const Json *retention);

// `times` are newest first. Adds to `reasons[i]` the name of each rule that keeps backup i.
// Rules are independent, and periods are those of `zone`. With no rules, nothing is added.
void policy_apply(const Json *retention, const char *zone, const int64_t *times, size_t count, Strings *reasons);
