// A server's directory, as the target of a restore.
#pragma once

#include "job-runner/source/files/undo.h"
#include "job-runner/source/restore_steps.h"

#define SERVER_SNAPSHOT "dump.rdb"

// A server with appendonly yes never reads dump.rdb, and starts empty if it has no append-only file. So that file is
// replaced too, by one that holds the snapshot alone. Paths are inner ones. Zeroed, there is nothing to do.
typedef struct {
    char *directory; // NULL before Redis 7, whose one file is `base`
    char *base;      // the snapshot's place
    char *manifest, *manifest_text;
    Strings old_files; // present, and not replaced by one of the same name
} AppendOnly;

// `path` is the snapshot's. Notes in the plan a file that it cannot be sure is the server's.
AppendOnly append_only_find(const char *path, const ManifestEntry *artifact, RestorePlan *plan);
// Stages it, with the bytes of `staged`, which is the snapshot. The server sees the change in one rename.
Error *append_only_stage(const AppendOnly *log, const char *root, Staging *staging, int staged,
                         const Json *attributes) MUST_USE;
void append_only_free(AppendOnly *log);

// A running server would not read the file, and would write over it.
void redis_plan_for_running_server(RestoreTask *task, const char *path, const AppendOnly *log);

extern const RestoreSteps REDIS_RESTORE;
