// The files of a restored data directory, and the folder in which it is made out of sight.
#pragma once

#include "job-runner/source/restore_steps.h"

Error *data_directory_names(const char *path, Strings *names) MUST_USE;
// PostgreSQL never runs as root, so what root writes goes to the user that it runs as.
Error *data_file_hand_over(const char *path) MUST_USE;
Error *data_file_write(const char *path, const char *text) MUST_USE;
Error *data_directory_hand_over(const char *path) MUST_USE;

typedef struct {
    char *target, *path;
    bool is_inside; // the target is a mount point, or its parent is not ours to write
    bool replaces;  // a data directory that is there
    int lock;       // the folder itself, once it is made
} DataStaging;

// Changes nothing.
Error *data_staging_plan(DataStaging *staging, RestoreTask *task) MUST_USE;
Error *data_staging_open(DataStaging *staging) MUST_USE; // also removes what a killed restore left
Error *data_staging_publish(DataStaging *staging) MUST_USE;
void data_staging_close(DataStaging *staging); // removes it unless it was published; safe on a zeroed value
