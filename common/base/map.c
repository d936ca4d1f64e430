#include "common/base/map.h"

#include "common/base/text.h"

static size_t bucket_of(const Map *map, const char *key) {
    uint64_t hash = 0xcbf29ce484222325; // FNV-1a
    for (; *key; key++) hash = (hash ^ (uint8_t)*key) * 0x100000001b3;
    return hash % map->size;
}

void *map_find(const Map *map, const char *key) {
    MapEntry *entry = map->size ? map->buckets[bucket_of(map, key)] : NULL;
    while (entry && !text_equal(entry->key, key)) entry = entry->next;
    return entry;
}

static void link_entry(Map *map, MapEntry *entry) {
    MapEntry **bucket = &map->buckets[bucket_of(map, entry->key)];
    entry->next = *bucket;
    *bucket = entry;
}

static void grow(Map *map) {
    Map old = *map;
    map->size = old.size * 2 + 31;
    map->buckets = allocate(map->size * sizeof(MapEntry *));
    for (size_t i = 0; i < old.size; i++) {
        for (MapEntry *entry = old.buckets[i], *next = NULL; entry; entry = next) {
            next = entry->next;
            link_entry(map, entry);
        }
    }
    free(old.buckets);
}

void *map_ensure(Map *map, const char *key, size_t entry_size) {
    MapEntry *entry = map_find(map, key);
    if (entry) return entry;
    if (map->count++ >= map->size) grow(map);
    entry = allocate(entry_size + strlen(key) + 1);
    entry->key = memcpy((char *)entry + entry_size, key, strlen(key) + 1);
    link_entry(map, entry);
    return entry;
}

void map_remove(Map *map, void *entry) {
    MapEntry **link = &map->buckets[bucket_of(map, ((MapEntry *)entry)->key)];
    while (*link != entry) link = &(*link)->next;
    *link = (*link)->next;
    map->count--;
    free(entry);
}

void *map_next(const Map *map, const void *entry) {
    const MapEntry *current = entry;
    if (current && current->next) return current->next;
    for (size_t i = current ? bucket_of(map, current->key) + 1 : 0; i < map->size; i++)
        if (map->buckets[i]) return map->buckets[i];
    return NULL;
}

void map_free(Map *map) {
    for (MapEntry *entry = map_next(map, NULL), *next = NULL; entry; entry = next) {
        next = map_next(map, entry);
        free(entry);
    }
    free(map->buckets);
    *map = (Map){0};
}
