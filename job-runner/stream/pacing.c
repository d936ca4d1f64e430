// Filters that pass the same bytes on, but later, slower, or without the first.
#include "job-runner/stream/sink.h"

#include "common/base/cancel.h"
#include "common/base/clock.h"

#include <math.h>

#define HOLDBACK_SIZE (64 * KIB)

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
    self->sink = (Sink){.write = holdback_write, .finish = holdback_finish, .release = holdback_release, .next = next};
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
    return (Skipping){.sink = {.write = skipping_write}, .receiver = receiver, .unwanted = offset};
}
