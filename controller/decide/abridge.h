// Shortens a restore's result until it fits a status, and says what was left out. Pure.
#pragma once

#include "common/base/json.h"

// A copy, which may still be over `limit` if something other than its lists is long.
Json *abridge_result(const Json *result, size_t limit);
