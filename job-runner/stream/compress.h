// Compression filters. A decompressor fails at the finish if its stream was cut.
#pragma once

#include "job-runner/stream/sink.h"

typedef struct {
    int level;
    bool authenticated; // by the encryption that follows, so an optional checksum can be saved
} CompressionOptions;

Sink *zstd_compress_sink(CompressionOptions options, Sink *next);
Sink *zstd_decompress_sink(Sink *next);
Sink *gzip_compress_sink(CompressionOptions options, Sink *next);
Sink *gzip_decompress_sink(Sink *next);
