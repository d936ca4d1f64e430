// Shortens a restore's result until it fits a status, and says what was left out. Pure.
#pragma once

#include "common/base/json.h"
#include "common/types/generated/status.h"

// A copy, which may still be over `limit` as JSON if something other than its lists is long.
WorkloadStatus abridge_result(const WorkloadStatus *result, size_t limit);
