// What pruning is asked to do and what came of it, for backups and for foreign files alike.
#pragma once

#include "common/types/generated/journal.h"
#include "job-runner/backup/schedule.h"

typedef struct {
    int64_t now;
    bool dry_run;
} PruneOptions;

typedef struct {
    PruneDecisionList keep, delete;
    int64_t kept_bytes, locked;
    int64_t wal_objects; // that went
    char *hold;          // why nothing went, or NULL
    char *note;          // why some space stays in use, or NULL
} PruneResult;
void prune_result_free(PruneResult *result);
void prune_result_describe(const PruneResult *result, DestinationStatus *status);

void prune_record(PruneResult *result, const Destination *destination, const char *id, int64_t time, int64_t size,
                  const Strings *reasons);
Error *prune_spare_if_locked(const Destination *destination, const StoredObject *object, int64_t now, Strings *reasons,
                             PruneResult *result) MUST_USE;
