// The {claimName, path} of a source. In a cluster the controller has turned it into a plain path by now.
#pragma once

#include "common/base/json.h"

Error *local_path(const Json *config, const char **path) MUST_USE;
