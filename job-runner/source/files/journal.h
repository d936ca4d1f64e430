// What staging.c, which writes a journal, shares with journal.c, which carries it out.
#pragma once

#include "job-runner/source/files/records.h"
#include "job-runner/source/files/staging.h"

// In a staging directory. The last three are only in the root's.
#define NEW_FILES "new"         // in the shape of the target
#define OLD_FILES "old"         // by the number of the step that displaced each
#define JOURNAL "journal"       // records of {step, path}
#define PUBLISHING "publishing" // the target may hold some of the steps
#define PUBLISHED "published"   // it holds all

#define STEP_AREA "area"           // a staging directory in the mount point `path`
#define STEP_MERGE "merge"         // a directory of the target, with its "old" and "new" attributes
#define STEP_DIRECTORY "directory" // a staged one, with its "new" attributes
#define STEP_MOVE "move"
#define STEP_REMOVE "remove"
#define STEP_PRUNE "prune"

// The directory that was last asked for.
typedef struct {
    char *path;
    int target, cause; // -1 and an errno if the target has none
    char *area;        // the innermost mount point on the way there
    int staging;       // that area's, or -1 until it is needed
    int staged;        // its counterpart under NEW_FILES, likewise
} Place;

struct Staging {
    char *root, *name;
    int root_directory;
    int directory;   // the root's staging directory, locked; -1 unless it is open
    Strings created; // the root and its parents, as far as we made them
    Strings areas;
    FILE *journal;
    int64_t steps;
    Place place;
};

Place *staging_locate(Staging *staging, const char *path); // of its parent
void staging_forget_place(Staging *staging);
Error *staging_enter(Staging *staging, const char *path, Place **place) MUST_USE; // with all its descriptors
Error *staging_failure(const Staging *staging, const char *action, const char *path) MUST_USE; // from errno
// Makes or removes the staging directory in `directory`, whose own mode and time stay as they are.
bool staging_set_presence(const Staging *staging, int directory, bool present);

Error *journal_settle(Staging *staging) MUST_USE; // takes back an unfinished publication, and removes all staging
