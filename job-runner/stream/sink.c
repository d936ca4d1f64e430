#include "job-runner/stream/sink.h"

#include "common/base/cancel.h"
#include "common/base/file.h"
#include "common/time/clock.h"

#include <errno.h>
#include <fcntl.h>
#include <math.h>
#include <poll.h>
#include <unistd.h>

#define READ_SIZE (256 * KIB)
#define HOLDBACK_SIZE (64 * KIB)
#define WRITEBACK_STEP (8 * MIB)

Error *sink_write(Sink *sink, const void *data, size_t length) {
    return sink && length ? sink->write(sink, data, length) : NULL;
}

Error *sink_receive(void *sink, const char *data, size_t length) {
    return sink_write(sink, data, length);
}

Error *sink_finish(Sink *sink) {
    for (; sink; sink = sink->next)
        if (sink->finish) TRY(sink->finish(sink));
    return NULL;
}

void sink_free(Sink *sink) {
    while (sink) {
        if (sink->release) sink->release(sink);
        Sink *next = sink->next;
        free(sink);
        sink = next;
    }
}

Error *sink_fill_from(Sink *sink, int descriptor, const char *name) {
    auto_free uint8_t *block = allocate(READ_SIZE);
    for (;;) {
        TRY(cancel_check());
        if (poll(&(struct pollfd){descriptor, POLLIN, 0}, 1, 200) <= 0) continue;
        ssize_t count = read(descriptor, block, READ_SIZE);
        if (count < 0 && errno != EINTR && errno != EAGAIN) return error_errno("cannot read %s", name);
        if (count == 0) return NULL;
        if (count > 0) TRY(sink_write(sink, block, (size_t)count));
        // Dump tools write 4 KiB at a time, and waking us for each write would slow them. Let the pipe fill.
        if (count < 32 * KIB) usleep(500);
    }
}

typedef struct {
    Sink sink;
    Buffer *buffer;
    int64_t limit;
} BufferSink;

static Error *buffer_write(Sink *sink, const uint8_t *data, size_t length) {
    BufferSink *self = (BufferSink *)sink;
    if ((int64_t)(self->buffer->length + length) > self->limit)
        return error_new(ERROR_CORRUPT, "TooLarge", "it is larger than %s", size_label(self->limit).text);
    buffer_append(self->buffer, data, length);
    return NULL;
}

Sink *buffer_sink(Buffer *buffer, int64_t limit) {
    BufferSink *self = NEW(BufferSink);
    *self = (BufferSink){{.write = buffer_write}, buffer, limit};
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
    *self = (DescriptorSink){{.write = descriptor_write}, descriptor, name};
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
    self->sink = (Sink){file_write, file_finish, file_release, NULL};
    auto_sink Sink *owner = &self->sink;
    TRY(pending_file_open(&self->file, path, mode));
    *sink = TAKE(owner);
    return NULL;
}

typedef struct {
    Sink sink;
    Buffer held;
} HoldbackSink;

static Error *holdback_finish(Sink *sink) {
    Buffer *held = &((HoldbackSink *)sink)->held;
    size_t length = held->length;
    held->length = 0;
    return sink_write(sink->next, held->data, length);
}

static Error *holdback_write(Sink *sink, const uint8_t *data, size_t length) {
    Buffer *held = &((HoldbackSink *)sink)->held;
    if (length >= HOLDBACK_SIZE) {
        TRY(holdback_finish(sink));
        TRY(sink_write(sink->next, data, length - HOLDBACK_SIZE));
        buffer_append(held, data + length - HOLDBACK_SIZE, HOLDBACK_SIZE);
        return NULL;
    }
    buffer_append(held, data, length);
    if (held->length < 2 * HOLDBACK_SIZE) return NULL;
    TRY(sink_write(sink->next, held->data, held->length - HOLDBACK_SIZE));
    buffer_drop(held, held->length - HOLDBACK_SIZE);
    return NULL;
}

static void holdback_release(Sink *sink) {
    buffer_free(&((HoldbackSink *)sink)->held);
}

Sink *holdback_sink(Sink *next) {
    HoldbackSink *self = NEW(HoldbackSink);
    self->sink = (Sink){holdback_write, holdback_finish, holdback_release, next};
    return &self->sink;
}

typedef struct {
    Sink sink;
    double rate, free_at;
} ThrottleSink;

static Error *throttle_write(Sink *sink, const uint8_t *data, size_t length) {
    ThrottleSink *self = (ThrottleSink *)sink;
    double now = clock_monotonic();
    // A pause earns a tenth of a second of credit at most, so that no burst follows it.
    self->free_at = fmax(self->free_at, now - 0.1) + (double)length / self->rate;
    TRY(sink_write(sink->next, data, length));
    return cancel_sleep(self->free_at - clock_monotonic());
}

Sink *throttle_sink(int64_t bytes_per_second, Sink *next) {
    ThrottleSink *self = NEW(ThrottleSink);
    *self = (ThrottleSink){.sink = {.write = throttle_write, .next = next}, .rate = (double)bytes_per_second};
    return &self->sink;
}

static Error *skipping_write(Sink *sink, const uint8_t *data, size_t length) {
    Skipping *self = (Skipping *)sink;
    int64_t dropped = smaller(self->unwanted, (int64_t)length);
    self->unwanted -= dropped;
    return sink_write(self->receiver, data + dropped, length - (size_t)dropped);
}

Skipping skipping_sink(int64_t offset, Sink *receiver) {
    return (Skipping){{.write = skipping_write}, receiver, offset};
}
