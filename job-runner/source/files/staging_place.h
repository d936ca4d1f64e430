// The state of a staging, and the directories in which staging.c and journal.c work.
#pragma once

#include "common/base/error.h"
#include "common/base/text.h"

#include <stdio.h>

// In a staging directory. The last three are only in the root's.
#define NEW_FILES "new"         // in the shape of the target
#define OLD_FILES "old"         // by the number of the step that displaced each
#define JOURNAL "journal"       // records of {step, path}
#define PUBLISHING "publishing" // the target may hold some of the steps
#define PUBLISHED "published"   // it holds all

// The directory that was last asked for.
typedef struct {
    char *path;
    int target, cause; // -1 and an errno if the target has none
    char *area;        // the innermost mount point on the way there
    int staging;       // that area's, or -1 until it is needed
    int staged;        // its counterpart under NEW_FILES, likewise
} Place;

#define NO_PLACE ((Place){.target = -1, .staging = -1, .staged = -1})

typedef struct Staging Staging;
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

Place *staging_locate(Staging *staging, const char *path);     // of its parent
int staging_locate_target(Staging *staging, const char *path); // its `target`, and sets errno
void staging_forget_place(Staging *staging);
Error *staging_enter(Staging *staging, const char *path, Place **place) MUST_USE; // with all its descriptors
Error *staging_failure(const Staging *staging, const char *action, const char *path) MUST_USE; // from errno
// Makes or removes the staging directory in `directory`, whose own mode and time stay as they are.
bool staging_set_presence(const Staging *staging, int directory, bool present);
