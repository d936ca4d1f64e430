// A list of one-line texts, compressed together: the objects of a family are so alike that they shrink to a fifth.
#pragma once

#include "common/base/packed.h"
#include "common/base/text.h"

// Zeroed is empty, and an empty one holds no memory.
typedef struct {
    Packed **bundles;
    size_t count;
} Shelf;

void shelf_put(Shelf *shelf, size_t index, const char *text); // `index` may be `count`, to add
void shelf_remove(Shelf *shelf, size_t index);                // the last text takes its place
char *shelf_get(const Shelf *shelf, size_t index);
Strings shelf_all(const Shelf *shelf);
