// The controller's one RunLimit, safe to use from any thread. A schedule whose turn comes is queued.
#pragma once

#include "common/base/memory.h"

void admission_set_limit(int64_t most);
bool admission_request(const char *key);
void admission_occupy(const char *key);
void admission_leave(const char *key);
