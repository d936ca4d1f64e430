#include "common/base/buffer.h"

#include "common/base/text.h"

void buffer_append(Buffer *buffer, const void *data, size_t length) {
    size_t needed = buffer->length + length + 1;
    if (!buffer->data || needed > buffer->capacity) {
        buffer->capacity = (size_t)larger((int64_t)needed, larger(64, (int64_t)buffer->capacity * 2));
        buffer->data = reallocate(buffer->data, buffer->capacity);
    }
    if (length) memcpy(buffer->data + buffer->length, data, length);
    buffer->length += length;
    buffer->data[buffer->length] = '\0';
}

void buffer_add(Buffer *buffer, const char *text) {
    buffer_append(buffer, text, strlen(text));
}

void buffer_format(Buffer *buffer, const char *format, ...) {
    va_list arguments;
    va_start(arguments, format);
    auto_free char *text = text_vformat(format, arguments);
    va_end(arguments);
    buffer_add(buffer, text);
}

void buffer_drop(Buffer *buffer, size_t length) {
    if (!buffer->data) return;
    buffer->length -= length;
    memmove(buffer->data, buffer->data + length, buffer->length + 1);
}

const char *buffer_text(const Buffer *buffer) {
    return buffer->data ? buffer->data : "";
}

char *buffer_take(Buffer *buffer) {
    char *text = buffer->data ? buffer->data : text_copy("");
    *buffer = (Buffer){0};
    return text;
}

void buffer_free(Buffer *buffer) {
    if (buffer->data) explicit_bzero(buffer->data, buffer->length);
    free(buffer->data);
    *buffer = (Buffer){0};
}
