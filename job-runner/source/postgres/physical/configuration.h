// The settings of a restored server, which must never act as if it were the original.
#pragma once

#include "common/types/generated/manifest.h"

// For a server that only Holdfast runs, in place of all the original's settings.
Buffer configuration_for_copy(const BaseBackupFacts *facts);
// Before the first start: takes the original's own overrides and signal files out of effect.
Error *configuration_set_aside(const char *data_directory) MUST_USE;
// For the user's first start: the original's settings, less those that reach outside the directory.
Error *configuration_finish(const char *data_directory, const BaseBackupFacts *facts) MUST_USE;
