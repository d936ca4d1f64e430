// A hash table keyed by strings. Entries are the caller's structs, which start with a MapEntry. Zeroed is empty.
#pragma once

#include "common/base/memory.h"

typedef struct MapEntry {
    struct MapEntry *next;
    char *key;
} MapEntry;

typedef struct {
    MapEntry **buckets;
    size_t size, count;
} Map;

void *map_find(const Map *map, const char *key);
// Gives the entry for `key`, making a zeroed one of `entry_size` bytes if there is none.
void *map_ensure(Map *map, const char *key, size_t entry_size) __attribute__((returns_nonnull));
void map_remove(Map *map, void *entry); // and frees it
// The entry after `entry` in no particular order; the first for NULL.
void *map_next(const Map *map, const void *entry);
void map_free(Map *map);
