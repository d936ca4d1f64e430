// Notices a backup that is far smaller than the one before, as when a new cluster backs up an empty database.
// It needs only the listing, so it works with no memory of earlier runs.
#pragma once

#include "job-runner/backup/catalog.h"

typedef struct {
    const Backup *small, *before; // NULL if nothing is held
    const char *artifact;
    int64_t small_size, size_before, until;
} Shrinkage;

// The latest shrinkage that nobody has accepted, whose grace period has not ended, and that has not grown back.
Shrinkage shrinkage_find(const ShrinkGuard *guard, const Catalog *catalog, int64_t now);
char *shrinkage_describe(const Shrinkage *shrinkage);
