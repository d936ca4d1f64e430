// A sink that calls a function at its finish.
#include "job-runner/stream/sink.h"

typedef struct {
    Sink sink;
    Error *(*action)(void *context);
    void (*release)(void *context);
    void *context;
} Action;

static Error *action_write(Sink *sink, const uint8_t *data, size_t length) {
    return sink_write(sink->next, data, length);
}

static Error *action_finish(Sink *sink) {
    return ((Action *)sink)->action(((Action *)sink)->context);
}

static void action_release(Sink *sink) {
    Action *self = (Action *)sink;
    if (self->release) self->release(self->context);
}

Sink *action_sink(Error *(*action)(void *context), void (*release)(void *context), void *context) {
    Action *self = NEW(Action);
    *self = (Action){.sink = {.write = action_write, .finish = action_finish, .release = action_release},
                     .action = action,
                     .release = release,
                     .context = context};
    return &self->sink;
}
