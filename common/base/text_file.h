// Text files as editors save them.
#pragma once

#include "common/base/buffer.h"
#include "common/base/error.h"

// Gives UTF-8 with no byte-order mark, from UTF-8 or from UTF-16 that has one. "-" is standard input.
Error *text_file_read(const char *path, int64_t limit, Buffer *out) MUST_USE;
size_t text_utf8_length(const char *bytes, size_t length); // how many come before a NUL or anything that is not UTF-8
