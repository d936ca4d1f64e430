// Kubernetes label selectors, such as "shard=a,tier notin (test,demo),!paused". Pure.
#pragma once

#include "common/base/json.h"

typedef struct {
    char *key;
    Strings values; // any will do; with none, the key alone counts
    bool negated;
} Requirement;

typedef VECTOR(Requirement) Selector; // zeroed matches everything

Error *selector_parse(const char *text, Selector *selector) MUST_USE;
bool selector_matches(const Selector *selector, const Json *labels);
void selector_free(Selector *selector);
