// Evaluates the CRDs' validation rules, so that the command line refuses exactly what the API server refuses.
//
// This is the part of CEL that those rules use: self, literals, lists, field selection, has(), size(), ! && || ?:,
// comparisons, + and `in`, the string methods matches, startsWith, endsWith and contains, and the macros all, exists
// and exists_one. It never sees a rule from outside the build.
#pragma once

#include "common/base/json.h"

typedef enum { CEL_TRUE, CEL_FALSE, CEL_UNSUPPORTED } CelResult;

// An evaluation error, such as selecting an absent field, is CEL_FALSE.
CelResult cel_evaluate(const char *rule, const Json *self);

// Patterns must mean the same in RE2 and in POSIX extended syntax.
bool pattern_matches(const char *pattern, const char *text);
