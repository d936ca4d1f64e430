// Sizes and SHA-256 hashes of what passes through a chain.
#pragma once

#include "common/base/encoding.h"
#include "job-runner/stream/sink.h"

typedef struct {
    int64_t size;
    HexDigest sha256;
} Measure;

Sink *measuring_sink(Measure *result, Sink *next); // the hash is set at the finish
// Fails at the first byte beyond the expected size, and at the finish on any other difference.
Sink *checking_sink(const Measure *expected, const char *what, Sink *next);
