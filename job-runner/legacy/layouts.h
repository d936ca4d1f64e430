// Where backupgram, backuparr, DBacked and backupctl put their backups. Nothing here writes or deletes.
#pragma once

#include "common/types/generated/job.h"
#include "job-runner/backup/schedule.h"

typedef enum { OLD_FILE, OLD_DIRECTORY, OLD_MESSAGE, OLD_SNAPSHOT_FILE, OLD_SNAPSHOT_ASSETS } OldKind;

// One dump or one folder of assets. Those of a restic snapshot share their id.
typedef struct {
    const Destination *destination;
    OldKind kind;
    char *id, *name;
    char *location; // a key, a file id, or a path in the snapshot
    int64_t time, size;
    bool is_repeat; // a hard link to one that is listed already
} OldItem;
typedef VECTOR(OldItem) OldItems; // newest first
void old_items_free(OldItems *items);

// Of every usable destination that has `legacy`. `wanted_id` is optional: a chat cannot be listed, only asked.
Error *old_items_list(const Schedule *schedule, const char *wanted_id, OldItems *items) MUST_USE;
void old_items_describe(const OldItems *items, ListedBackupList *listing); // merges them into a listing, by time
char *asset_name(const char *path); // the name in spec.files for one of backupctl's asset paths
