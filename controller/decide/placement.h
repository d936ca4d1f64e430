// Puts a Job on the node where the application has its volume. Pure.
#pragma once

#include "common/base/json.h"

Strings placement_source_claims(const Json *schedule,
                                const Json *job); // those of the source and the files that it mounts
// If one of `pods` holds one of the claims, ties the Job to that pod's node and returns true.
bool placement_join_holder(Json *job, const Strings *claims, const Json *pods);
