// For streams whose content decides what is done with them.
#pragma once

#include "job-runner/stream/sink.h"

// Gathers the first `size` bytes, or all if there are fewer, and has `choose` put filters in front of `*chain`.
typedef Error *(*Chooser)(const Buffer *head, void *context, Sink **chain);
Sink *sniffing_sink(size_t size, Chooser choose, void *context, Sink *next);
