// Text files as editors save them.
#pragma once

#include "common/base/buffer.h"
#include "common/base/error.h"

// Gives UTF-8 with no byte-order mark, from UTF-8 or from UTF-16 that has one. "-" is standard input.
Error *text_file_read(const char *path, int64_t limit, Buffer *out) MUST_USE;
