// A sink that feeds a library which pulls its input.
#include "job-runner/stream/sink.h"

#include "common/base/lock.h"
#include "common/base/text.h"

#include <errno.h>
#include <sys/socket.h>
#include <unistd.h>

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
    *self = (Reader){.sink = {.write = reader_write, .finish = reader_finish, .release = reader_release, .next = next},
                     .read = read,
                     .context = context,
                     .ends = {ends[0], ends[1]}};
    self->thread = thread_start(read_stream, self);
    *sink = &self->sink;
    return NULL;
}
