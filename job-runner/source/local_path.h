// The {claimName, path} of a source. In a cluster the controller has turned it into a plain path by now.
#pragma once

#include "common/base/json.h"
#include "common/types/generated/spec.h"

Error *local_path(const Location *location, const char **path) MUST_USE;
