// Carries retention out on one destination.
#pragma once

#include "job-runner/backup/schedule.h"

typedef struct {
    int64_t now;
    bool dry_run;
} PruneOptions;

typedef struct {
    Json *keep, *delete; // arrays of {id, time, size, destination, reasons}
    int64_t kept_bytes, locked;
    char *hold; // why nothing went, or NULL
    char *note; // why some space stays in use, or NULL
} PruneResult;
void prune_result_free(PruneResult *result);
void prune_result_describe(const PruneResult *result, Json *status); // as in status.destinations[]

// Lists the destination afresh. Before anything goes, it is listed again, markers are asked for by name, and the
// manifests of the last copies are held against the listing: a backup that only looks whole must not stand in for the
// good one before it.
Error *prune_with_retries(const Schedule *schedule, Destination *destination, const PruneOptions *options, Retry *retry,
                          PruneResult *result) MUST_USE;

// For both kinds of pruning.
void prune_record(PruneResult *result, const Destination *destination, const char *id, int64_t time, int64_t size,
                  const Strings *reasons);
Error *prune_spare_if_locked(const Destination *destination, const StoredObject *object, int64_t now, Strings *reasons,
                             PruneResult *result) MUST_USE;
