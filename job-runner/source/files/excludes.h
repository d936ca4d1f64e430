// What a backup of files leaves out.
#pragma once

#include "common/base/text.h"

// The patterns match as those of `tar --exclude` do in a tar of ".". `patterns` is optional, and `path` is inner.
bool path_is_excluded(const Strings *patterns, const char *path);
bool path_is_never_saved(const char *path); // lost+found, and a restore's staging
