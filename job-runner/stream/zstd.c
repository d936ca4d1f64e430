#include "job-runner/stream/compress.h"

#include "job-runner/stream/cpus.h"

#include <zstd.h>

// Each worker holds a few jobs. Four compress faster than any dump tool writes.
enum { OUTPUT_SIZE = 256 * 1024, MOST_WORKERS = 4, JOB_SIZE_AT_LEVEL_1 = 1 << 20, HASH_BITS_AT_LEVEL_1 = 13 };

typedef struct {
    Sink sink;
    ZSTD_CCtx *compressor;
    ZSTD_DCtx *decompressor;
    bool at_frame_end;
    uint8_t output[OUTPUT_SIZE];
} Zstd;

static Error *compress(Zstd *self, ZSTD_inBuffer input, ZSTD_EndDirective directive) {
    size_t pending = 0;
    do {
        ZSTD_outBuffer output = {self->output, OUTPUT_SIZE, 0};
        pending = ZSTD_compressStream2(self->compressor, &output, &input, directive);
        if (ZSTD_isError(pending)) return error_new(REASON_COMPRESSION_FAILED, "zstd: %s", ZSTD_getErrorName(pending));
        TRY(sink_write(self->sink.next, self->output, output.pos));
    } while (directive == ZSTD_e_end ? pending > 0 : input.pos < input.size);
    return NULL;
}

static Error *compress_write(Sink *sink, const uint8_t *data, size_t length) {
    return compress((Zstd *)sink, (ZSTD_inBuffer){data, length, 0}, ZSTD_e_continue);
}

static Error *compress_finish(Sink *sink) {
    return compress((Zstd *)sink, (ZSTD_inBuffer){"", 0, 0}, ZSTD_e_end);
}

static Error *decompress_write(Sink *sink, const uint8_t *data, size_t length) {
    Zstd *self = (Zstd *)sink;
    ZSTD_inBuffer input = {data, length, 0};
    for (bool more = true; more;) {
        ZSTD_outBuffer output = {self->output, OUTPUT_SIZE, 0};
        size_t result = ZSTD_decompressStream(self->decompressor, &output, &input);
        if (ZSTD_isError(result)) return error_new(REASON_BACKUP_DAMAGED, "zstd: %s", ZSTD_getErrorName(result));
        self->at_frame_end = result == 0;
        TRY(sink_write(sink->next, self->output, output.pos));
        more = input.pos < input.size || (output.pos == OUTPUT_SIZE && !self->at_frame_end);
    }
    return NULL;
}

static Error *decompress_finish(Sink *sink) {
    return ((Zstd *)sink)->at_frame_end ? NULL : error_new(REASON_BACKUP_DAMAGED, "the zstd stream is cut short");
}

static void release(Sink *sink) {
    ZSTD_freeCCtx(((Zstd *)sink)->compressor);
    ZSTD_freeDCtx(((Zstd *)sink)->decompressor);
}

Sink *zstd_compress_sink(CompressionOptions options, Sink *next) {
    Zstd *self = NEW(Zstd);
    self->sink = (Sink){.write = compress_write, .finish = compress_finish, .release = release, .next = next};
    self->compressor = require_memory(ZSTD_createCCtx());
    ZSTD_CCtx_setParameter(self->compressor, ZSTD_c_compressionLevel, options.level);
    // One worker even on one CPU: the bytes are then the same for any number. A library without threads ignores it.
    ZSTD_CCtx_setParameter(self->compressor, ZSTD_c_nbWorkers, (int)smaller(cpus_usable(), MOST_WORKERS));
    if (options.level == 1) {
        ZSTD_CCtx_setParameter(self->compressor, ZSTD_c_jobSize, JOB_SIZE_AT_LEVEL_1);
        // Half the usual table, so that it fits the first cache: 6% faster. Rows come out as small, source code 2%
        // larger.
        ZSTD_CCtx_setParameter(self->compressor, ZSTD_c_hashLog, HASH_BITS_AT_LEVEL_1);
    }
    // For those who restore with stock tools, and so without the manifest's hashes.
    ZSTD_CCtx_setParameter(self->compressor, ZSTD_c_checksumFlag, !options.authenticated);
    return &self->sink;
}

Sink *zstd_decompress_sink(Sink *next) {
    Zstd *self = NEW(Zstd);
    self->sink = (Sink){.write = decompress_write, .finish = decompress_finish, .release = release, .next = next};
    self->decompressor = require_memory(ZSTD_createDCtx());
    return &self->sink;
}
