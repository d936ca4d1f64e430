// What a Job's runner is told. Pure.
#pragma once

#include "controller/cache/family.h"

// Holds only the parts of the spec that the task needs, so that its pod mounts no other Secret or claim.
Json *order_build(const Family *family, const Json *workload);
Json *order_secret_references(const Json *order); // each {name, key} that its task reads
bool order_writes_to_destinations(const Json *order);
