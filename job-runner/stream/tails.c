// Sinks that end a chain by judging or acting, rather than by storing.
#include "job-runner/stream/sink.h"

#include "common/base/lock.h"
#include "common/base/text.h"

#include <errno.h>
#include <sys/socket.h>
#include <unistd.h>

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
    return error_new(ERROR_CORRUPT, "VerificationFailed", "the dump is cut short: its closing mark is missing");
}

static void trailer_release(Sink *sink) {
    buffer_free(&((Trailer *)sink)->last);
}

Sink *trailer_sink(const char *mark, size_t mark_length, size_t window) {
    Trailer *self = NEW(Trailer);
    *self = (Trailer){.sink = {trailer_write, trailer_finish, trailer_release, NULL},
                      .mark = mark,
                      .mark_length = mark_length,
                      .window = window};
    return &self->sink;
}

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
    *self = (Action){{action_write, action_finish, action_release, NULL}, action, release, context};
    return &self->sink;
}

typedef struct {
    Sink sink;
    Error *(*read)(int descriptor, void *context);
    void *context;
    int ends[2];
    pthread_t thread;
    Error *result;
} Reader;

static void *read_stream(void *argument) {
    Reader *self = argument;
    self->result = self->read(self->ends[0], self->context);
    close_at(&self->ends[0]);
    return NULL;
}

static Error *reader_finish(Sink *sink) {
    Reader *self = (Reader *)sink;
    if (self->ends[1] >= 0) {
        close_at(&self->ends[1]);
        pthread_join(self->thread, NULL);
    }
    return error_copy(self->result);
}

static Error *reader_write(Sink *sink, const uint8_t *data, size_t length) {
    Reader *self = (Reader *)sink;
    while (length && self->ends[1] >= 0) {
        ssize_t count = send(self->ends[1], data, length, MSG_NOSIGNAL);
        if (count < 0 && errno != EINTR) return reader_finish(sink); // it has failed, or needs no more
        data += larger(count, 0);
        length -= (size_t)larger(count, 0);
    }
    return NULL;
}

static void reader_release(Sink *sink) {
    error_free(reader_finish(sink));
    error_free(((Reader *)sink)->result);
}

Error *reader_sink(Error *(*read)(int descriptor, void *context), void *context, Sink *next, Sink **sink) {
    int ends[2];
    if (socketpair(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0, ends) != 0) {
        sink_free(next);
        return error_errno("cannot make a socket pair");
    }
    Reader *self = NEW(Reader);
    *self = (Reader){.sink = {reader_write, reader_finish, reader_release, next},
                     .read = read,
                     .context = context,
                     .ends = {ends[0], ends[1]}};
    self->thread = thread_start(read_stream, self);
    *sink = &self->sink;
    return NULL;
}
