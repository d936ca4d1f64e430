// Compression filters. A decompressor fails at the finish if its stream was cut.
#pragma once

#include "job-runner/stream/sink.h"

Sink *zstd_compress_sink(int level, Sink *next);
Sink *zstd_decompress_sink(Sink *next);
Sink *gzip_compress_sink(int level, Sink *next);
Sink *gzip_decompress_sink(Sink *next);
