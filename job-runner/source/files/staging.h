// Replaces files under one directory, all or none.
//
// They are made in a private directory at the top of each file system that the target spans, and a journal lists the
// renames that publish them. Publishing keeps what it displaces until the last rename is durable, so a failure takes
// every step back. After a kill, staging_recover does. Paths are inner ones, and no link in the target is followed.
#pragma once

#include "common/base/json.h"

#include <sys/stat.h>

#define STAGING_PREFIX ".holdfast-restore"

typedef struct Staging Staging;

// `root` is resolved. `file` is the one name in it that the restore is about, or NULL for the whole directory.
Staging *staging_new(const char *root, const char *file);
Staging *staging_for_file(const char *path);
void staging_free(Staging *staging); // removes what was not published
DEFINE_CLEANUP(Staging, staging_free)
#define auto_staging CLEANUP(staging_free_at)

// These change nothing, and need no staging_open.
Error *staging_inspect(Staging *staging, bool *left_over) MUST_USE; // fails while another restore is running
bool staging_was_interrupted(Staging *staging);                     // between two renames
// The target's directory that holds `path`, borrowed until the next call. -1 if there is none, with errno set.
int staging_target_directory(Staging *staging, const char *path);
bool staging_target_status(Staging *staging, const char *path, struct stat *status);
char *staging_file_system(Staging *staging, const char *path); // the directory at the top of the one that holds it

Error *staging_recover(Staging *staging) MUST_USE;
// Also makes the root. `owner`, which is optional, has the attributes whose uid and gid new directories get.
Error *staging_open(Staging *staging, const Json *owner) MUST_USE;

// Steps are published in the order of these calls. A directory comes before what it holds.
// One that the target has stays, with what it holds, and gets the attributes.
Error *staging_add_directory(Staging *staging, const char *path, const Json *attributes) MUST_USE;
// The caller then makes the file, under its base name, in `*directory`, which is borrowed until the next call.
Error *staging_add_file(Staging *staging, const char *path, int *directory) MUST_USE;
Error *staging_create_file(Staging *staging, const char *path, int *descriptor) MUST_USE;   // the same, and opens it
Error *staging_add_link(Staging *staging, const char *path, const char *original) MUST_USE; // a hard one
Error *staging_remove(Staging *staging, const char *path) MUST_USE;
Error *staging_prune(Staging *staging, const char *path) MUST_USE; // removes the directories there that end up empty
char *staging_path(const Staging *staging, const char *name);      // of a file that was added in the root itself

Error *staging_publish(Staging *staging) MUST_USE;
