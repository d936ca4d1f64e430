// A sink that looks for the closing mark of a dump.
#include "job-runner/stream/sink.h"

#include <string.h>

typedef struct {
    Sink sink;
    const char *mark;
    size_t mark_length, window;
    Buffer last;
} Trailer;

static Error *trailer_write(Sink *sink, const uint8_t *data, size_t length) {
    Buffer *last = &((Trailer *)sink)->last;
    int64_t window = (int64_t)((Trailer *)sink)->window;
    size_t kept = (size_t)smaller((int64_t)length, window);
    buffer_append(last, data + length - kept, kept);
    buffer_drop(last, (size_t)larger(0, (int64_t)last->length - window));
    return sink_write(sink->next, data, length);
}

static Error *trailer_finish(Sink *sink) {
    const Trailer *self = (Trailer *)sink;
    if (memmem(buffer_text(&self->last), self->last.length, self->mark, self->mark_length)) return NULL;
    return error_new(REASON_VERIFICATION_FAILED, "the dump is cut short: its closing mark is missing");
}

static void trailer_release(Sink *sink) {
    buffer_free(&((Trailer *)sink)->last);
}

Sink *trailer_sink(const char *mark, size_t mark_length, size_t window) {
    Trailer *self = NEW(Trailer);
    *self = (Trailer){.sink = {.write = trailer_write, .finish = trailer_finish, .release = trailer_release},
                      .mark = mark,
                      .mark_length = mark_length,
                      .window = window};
    return &self->sink;
}
