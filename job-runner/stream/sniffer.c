#include "job-runner/stream/sniffer.h"

typedef struct {
    Sink sink;
    size_t size;
    Chooser choose; // NULL once it has
    void *context;
    Buffer head;
} Sniffer;

static Error *decide(Sink *sink) {
    Sniffer *self = (Sniffer *)sink;
    Chooser choose = self->choose;
    if (!choose) return NULL;
    self->choose = NULL;
    TRY(choose(&self->head, self->context, &sink->next));
    return sink_write(sink->next, self->head.data, self->head.length);
}

static Error *sniff(Sink *sink, const uint8_t *data, size_t length) {
    Sniffer *self = (Sniffer *)sink;
    if (!self->choose) return sink_write(sink->next, data, length);
    buffer_append(&self->head, data, length);
    return self->head.length >= self->size ? decide(sink) : NULL;
}

static void sniffer_release(Sink *sink) {
    buffer_free(&((Sniffer *)sink)->head);
}

Sink *sniffing_sink(size_t size, Chooser choose, void *context, Sink *next) {
    Sniffer *self = NEW(Sniffer);
    *self = (Sniffer){.sink = {.write = sniff, .finish = decide, .release = sniffer_release, .next = next},
                      .size = size,
                      .choose = choose,
                      .context = context,
                      .head = {0}};
    return &self->sink;
}
