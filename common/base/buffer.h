// Growable bytes; zeroed is empty. A NUL always follows the content.
#pragma once

#include "common/base/memory.h"

typedef struct {
    char *data;
    size_t length;
    size_t capacity;
} Buffer;

void buffer_append(Buffer *buffer, const void *data, size_t length);
void buffer_add(Buffer *buffer, const char *text);
void buffer_format(Buffer *buffer, const char *format, ...) PRINTF(2);
void buffer_drop(Buffer *buffer, size_t length); // from the front
const char *buffer_text(const Buffer *buffer) __attribute__((returns_nonnull));
char *buffer_take(Buffer *buffer) __attribute__((returns_nonnull)); // leaves the buffer empty
void buffer_free(Buffer *buffer);                                   // wipes first
#define auto_buffer CLEANUP(buffer_free)
