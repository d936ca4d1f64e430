// A schedule with everything that names it: the unit of reconciling. Because one worker has the whole family, no two of
// its runs or restores can be started at once.
#pragma once

#include "common/kube/client.h"

typedef struct {
    const char *key; // "namespace/schedule"; borrowed
    Json *schedule;  // NULL if there is none
    // Arrays, oldest first. A pod that was deleted stays, with "deleted": true, until it is dropped from the cache.
    Json *runs, *restores, *jobs, *pods;
} Family;

Family family_new(const char *key);
void family_free(Family *family);
#define auto_family CLEANUP(family_free)
// Takes `object`. Another with its uid gets its content instead, so pointers to that one stay good. Returns the member.
Json *family_put(Family *family, const Resource *resource, Json *object);

char *family_key_of(const Resource *resource, const Json *object); // NULL if it belongs to none
// A copy of just the fields that we read. A run or a restore whose metadata shows that it was made from an export of
// another gets "imported": true.
Json *family_trim(const Resource *resource, const Json *object);
