// What a backup of files leaves out.
#pragma once

#include "common/base/json.h"

// The patterns match as those of `tar --exclude` do in a tar of ".". `path` is an inner one.
bool path_is_excluded(const Json *patterns, const char *path);
bool path_is_never_saved(const char *path); // lost+found, and a restore's staging
