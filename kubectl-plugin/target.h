// A restore's `target`, from the plugin's flags.
#pragma once

#include "common/types/generated/spec.h"
#include "kubectl-plugin/kubectl.h"

// Fills `target` if a flag calls for one. A password from a file goes into the stringData of `secret`.
Error *target_describe(const char *schedule_name, const Arguments *arguments, Json *secret,
                       RestoreTarget *target) MUST_USE;
