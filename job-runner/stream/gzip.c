#include "job-runner/stream/compress.h"

#define ZLIB_CONST
#include <zlib.h>

enum { OUTPUT_SIZE = 256 * 1024, GZIP_WINDOW = 16 + MAX_WBITS, MEMORY_LEVEL = 8 };

typedef struct {
    Sink sink;
    z_stream stream;
    bool at_member_end;
    uint8_t output[OUTPUT_SIZE];
} Gzip;

static Error *pump(Gzip *self, int (*step)(z_stream *, int), const uint8_t *data, size_t length, int flush) {
    z_stream *stream = &self->stream;
    stream->next_in = data;
    stream->avail_in = (uInt)length;
    do {
        if (self->at_member_end && !stream->avail_in) break;
        if (self->at_member_end) inflateReset(stream); // several members in a row are one file
        stream->next_out = self->output;
        stream->avail_out = OUTPUT_SIZE;
        int result = step(stream, flush);
        if (result < 0 ? result != Z_BUF_ERROR : result == Z_NEED_DICT)
            return error_new(REASON_BACKUP_DAMAGED, "gzip: %s", stream->msg ? stream->msg : "bad data");
        self->at_member_end = result == Z_STREAM_END;
        TRY(sink_write(self->sink.next, self->output, OUTPUT_SIZE - stream->avail_out));
    } while (stream->avail_in || !stream->avail_out);
    return NULL;
}

static Error *compress_write(Sink *sink, const uint8_t *data, size_t length) {
    return pump((Gzip *)sink, deflate, data, length, Z_NO_FLUSH);
}

static Error *compress_finish(Sink *sink) {
    return pump((Gzip *)sink, deflate, NULL, 0, Z_FINISH);
}

static void compress_release(Sink *sink) {
    deflateEnd(&((Gzip *)sink)->stream);
}

static Error *decompress_write(Sink *sink, const uint8_t *data, size_t length) {
    return pump((Gzip *)sink, inflate, data, length, Z_NO_FLUSH);
}

static Error *decompress_finish(Sink *sink) {
    return ((Gzip *)sink)->at_member_end ? NULL : error_new(REASON_BACKUP_DAMAGED, "the gzip stream is cut short");
}

static void decompress_release(Sink *sink) {
    inflateEnd(&((Gzip *)sink)->stream);
}

Sink *gzip_compress_sink(CompressionOptions options, Sink *next) {
    Gzip *self = NEW(Gzip);
    self->sink = (Sink){.write = compress_write, .finish = compress_finish, .release = compress_release, .next = next};
    require_memory(
        deflateInit2(&self->stream, options.level, Z_DEFLATED, GZIP_WINDOW, MEMORY_LEVEL, Z_DEFAULT_STRATEGY) == Z_OK
            ? self
            : NULL);
    return &self->sink;
}

Sink *gzip_decompress_sink(Sink *next) {
    Gzip *self = NEW(Gzip);
    self->sink =
        (Sink){.write = decompress_write, .finish = decompress_finish, .release = decompress_release, .next = next};
    require_memory(inflateInit2(&self->stream, GZIP_WINDOW) == Z_OK ? self : NULL);
    return &self->sink;
}
