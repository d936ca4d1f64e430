// The restore of a tar into a directory. The survey lists the tar and sees which files the target already has as they
// should be, the plan holds that list against the target, and the load stages the others.
#pragma once

#include "job-runner/source/files/archive.h"
#include "job-runner/source/files/digest.h"
#include "job-runner/source/files/undo.h"
#include "job-runner/source/restore_steps.h"

typedef struct {
    char *root;              // resolved
    char *file;              // the one file in it that the tar is about, or NULL
    const Strings *excludes; // optional
    char *database;          // the inner path of a SQLite database that is not this restore's to write, or NULL
    Staging *staging;
    RestoreTask *task;
    Fingerprint *loaded;
} Folder;

// `path` is a directory, or with the fact singleFile a file.
Folder *folder_new(RestoreTask *task, const char *path, const Strings *excludes);
void folder_free(Folder *folder);
bool folder_spares(const Folder *folder, const char *path); // the database, or a file that belongs to it

Error *folder_open_survey(Folder *folder, Sink **sink) MUST_USE; // takes `folder`
Error *folder_plan(Folder *folder) MUST_USE;
Error *folder_open_load(Folder *folder, Sink **sink) MUST_USE; // its staging is then ready to publish
extern const RestoreSteps FILES_RESTORE;

typedef enum {
    MEMBER_FILE,
    MEMBER_DIRECTORY,
    MEMBER_HARD_LINK,
    MEMBER_SYMBOLIC_LINK,
    MEMBER_PIPE,
    MEMBER_DEVICE,
    MEMBER_ABSENT,           // a file that must go
    MEMBER_ABSENT_DIRECTORY, // one that must go as far as it is empty
} MemberKind;

typedef struct {
    MemberKind kind;
    const char *path;     // inner, in the target
    const char *tar_path; // inner, as it was saved
    const char *original; // of a hard link; inner
    ArchiveEntry *entry;
    Archive *tar;
} Member;
// Refuses a tar that could reach outside, or whose counts are not those in the artifact's facts. `file` is a Folder's.
Error *members_each(const ManifestEntry *artifact, const char *file, int descriptor,
                    Error *(*visit)(void *context, const Member *member), void *context) MUST_USE;
// Gives the next piece of its content, with a `*length` of 0 at the end.
Error *member_read(const Member *member, const void **data, size_t *length, int64_t *offset) MUST_USE;

// The survey leaves a record for each member: {kind, path, bytes, uid, sqlite, matchedAt}.
FILE *folder_open_listing(const Folder *folder);                  // NULL if there was no survey
bool folder_is_current(const Folder *folder, const Json *record); // the target's file matched, and is unchanged since
