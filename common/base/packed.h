// Text that is kept compressed in memory. Safe to use from any thread.
#pragma once

#include "common/base/buffer.h"

typedef struct Packed Packed; // one allocation, for free()

typedef VECTOR(Packed *) PackedList;

Packed *packed_new(const Buffer *text);
size_t packed_length(const Packed *packed); // of the text
Buffer packed_open(const Packed *packed);
