// A list of one-line texts, compressed together: the objects of a family are so alike that they shrink to a fifth.
#pragma once

#include "common/base/packed.h"
#include "common/base/text.h"

// Zeroed is empty, and an empty one holds no memory.
typedef struct {
    Packed **bundles;
    size_t count;
} CompressedList;

void compressed_list_put(CompressedList *list, size_t index, const char *text); // `index` may be `count`, to add
void compressed_list_remove(CompressedList *list, size_t index);                // the last text takes its place
char *compressed_list_get(const CompressedList *list, size_t index);
Strings compressed_list_all(const CompressedList *list);
