// Cuts a stream into lines.
#pragma once

#include "common/base/buffer.h"
#include "common/base/error.h"

// Pass lines_receive as `receive` and a LineReader as `context`.
typedef struct {
    Error *(*on_line)(void *context, const char *line);
    void *context;
    int64_t limit; // a longer line is an error
    Buffer pending;
} LineReader;
Error *lines_receive(void *reader, const char *data, size_t length) MUST_USE;
