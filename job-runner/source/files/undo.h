// The safety backup of files: a tar of only what a restore will replace, with a mark for each path that it will add.
// Restoring that tar removes what is marked.
#pragma once

#include "job-runner/source/files/records.h"
#include "job-runner/source/files/staging.h"
#include "job-runner/source/source.h"

// The marks are empty files under these two directories.
#define MARK_ADDED_FILE STAGING_PREFIX "/added/"
#define MARK_ADDED_DIRECTORY STAGING_PREFIX "/added-directory/"

typedef enum {
    UNDO_SAVE,      // a file, or a directory without what it holds
    UNDO_SAVE_TREE, // a directory with what it holds
    UNDO_ADDED_FILE,
    UNDO_ADDED_DIRECTORY,
} UndoKind;
Error *undo_list_add(FILE *list, UndoKind kind, const char *path) MUST_USE;
// Gives the settings of a source of files that backs up what the list names. They work until `owner` is closed.
Error *undo_list_source(FILE *list, Source *owner, const char *name, const char *root, SourceSpec *source) MUST_USE;

// `entry` is the one of such settings.
Error *undo_dump(const FileSet *entry, Sink *out, FolderFacts *facts) MUST_USE;

// A list that outlives a plan belongs to the target, and is known by a number.
int64_t records_lend(FILE *records, Source *owner);
FILE *records_borrow(int64_t number); // from the start; the caller closes it
