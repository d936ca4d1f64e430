#include "common/base/memory.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

void *require_memory(void *memory) {
    if (!memory) {
        fputs("holdfast: out of memory\n", stderr);
        _exit(1);
    }
    return memory;
}

void *allocate(size_t size) {
    return require_memory(calloc(1, size ? size : 1));
}

void *reallocate(void *memory, size_t size) {
    return require_memory(realloc(memory, size ? size : 1));
}

void free_at(void *pointer) {
    free(*(void **)pointer);
}

void free_secret(char *text) {
    if (text) explicit_bzero(text, strlen(text));
    free(text);
}

void close_at(int *descriptor) {
    if (*descriptor >= 0) close(*descriptor);
    *descriptor = -1;
}

void *vector_grow(void *items, size_t count, size_t item_size) {
    // The capacity is implied: it doubles whenever the count reaches a power of two.
    if ((count & (count - 1)) == 0) items = reallocate(items, (count ? count * 2 : 1) * item_size);
    memset((char *)items + count * item_size, 0, item_size);
    return items;
}

void *vector_open_gap(void *items, size_t count, size_t index, size_t item_size) {
    char *gap = (char *)items + index * item_size;
    memmove(gap + item_size, gap, (count - 1 - index) * item_size);
    return memset(gap, 0, item_size);
}

void vector_close_gap(void *items, size_t count, size_t index, size_t item_size) {
    char *gap = (char *)items + index * item_size;
    memmove(gap, gap + item_size, (count - 1 - index) * item_size);
}
