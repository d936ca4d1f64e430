// Sinks that end a chain in memory, a descriptor or a file.
#include "job-runner/stream/sink.h"

#include "common/base/file.h"
#include "common/base/text.h"

#include <fcntl.h>

#define WRITEBACK_STEP (8 * MIB)

typedef struct {
    Sink sink;
    Buffer *buffer;
    int64_t limit;
} BufferSink;

static Error *buffer_write(Sink *sink, const uint8_t *data, size_t length) {
    BufferSink *self = (BufferSink *)sink;
    if ((int64_t)(self->buffer->length + length) > self->limit)
        return error_new_as(ERROR_CORRUPT, REASON_TOO_LARGE, "it is larger than %s", size_label(self->limit).text);
    buffer_append(self->buffer, data, length);
    return NULL;
}

Sink *buffer_sink(Buffer *buffer, int64_t limit) {
    BufferSink *self = NEW(BufferSink);
    *self = (BufferSink){.sink = {.write = buffer_write}, .buffer = buffer, .limit = limit};
    return &self->sink;
}

typedef struct {
    Sink sink;
    int descriptor;
    const char *name;
} DescriptorSink;

static Error *descriptor_write(Sink *sink, const uint8_t *data, size_t length) {
    DescriptorSink *self = (DescriptorSink *)sink;
    return file_write_all(self->descriptor, data, length, self->name);
}

Sink *descriptor_sink(int descriptor, const char *name) {
    DescriptorSink *self = NEW(DescriptorSink);
    *self = (DescriptorSink){.sink = {.write = descriptor_write}, .descriptor = descriptor, .name = name};
    return &self->sink;
}

typedef struct {
    Sink sink;
    PendingFile file;
    int64_t written, flushed;
} FileSink;

static Error *file_write(Sink *sink, const uint8_t *data, size_t length) {
    FileSink *self = (FileSink *)sink;
    TRY(file_write_all(self->file.descriptor, data, length, self->file.path));
    self->written += (int64_t)length;
    // Start the disk early: the final fsync is then short, and dirty pages do not pile up under a memory limit.
    if (self->written - self->flushed >= WRITEBACK_STEP) {
        sync_file_range(self->file.descriptor, self->flushed, 0, SYNC_FILE_RANGE_WRITE);
        self->flushed = self->written;
    }
    return NULL;
}

static Error *file_finish(Sink *sink) {
    return pending_file_commit(&((FileSink *)sink)->file);
}

static void file_release(Sink *sink) {
    pending_file_close(&((FileSink *)sink)->file);
}

Error *file_sink(const char *path, mode_t mode, Sink **sink) {
    FileSink *self = NEW(FileSink);
    self->sink = (Sink){.write = file_write, .finish = file_finish, .release = file_release};
    auto_sink Sink *owner = &self->sink;
    TRY(pending_file_open(&self->file, path, mode));
    *sink = TAKE(owner);
    return NULL;
}
