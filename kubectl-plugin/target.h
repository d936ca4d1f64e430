// A restore's `target`, from the plugin's flags.
#pragma once

#include "kubectl-plugin/kubectl.h"

// Sets spec.target if a flag calls for one. A password from a file goes into the stringData of `secret`.
Error *target_describe(const char *schedule, const Arguments *arguments, Json *secret, Json *spec) MUST_USE;
