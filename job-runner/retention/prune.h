// Carries retention out on one destination.
#pragma once

#include "job-runner/backup/schedule.h"

typedef struct {
    int64_t now;
    bool dry_run;
} PruneOptions;

typedef struct {
    Json *keep, *delete; // arrays of {id, time, size, destination, reasons}, added to if given
    int64_t deleted, kept, kept_bytes;
    char *hold; // why nothing went, or NULL; the caller frees it
} PruneResult;

// Lists the destination afresh. Before anything goes, the manifests of the last copies are read and held against the
// listing: a backup that only looks whole must not stand in for the good one before it.
Error *prune_destination(const Schedule *schedule, Destination *destination, const PruneOptions *options,
                         PruneResult *result) MUST_USE;
