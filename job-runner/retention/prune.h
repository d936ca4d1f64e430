// Carries retention out on one destination.
#pragma once

#include "job-runner/retention/result.h"

// Lists the destination afresh. Before anything goes, it is listed again, markers are asked for by name, and the
// manifests of the last copies are held against the listing: a backup that only looks whole must not stand in for the
// good one before it.
Error *prune_with_retries(const Schedule *schedule, Destination *destination, const PruneOptions *options, Retry *retry,
                          PruneResult *result) MUST_USE;
