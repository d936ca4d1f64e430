#include "job-runner/stream/sink.h"

#include "common/base/cancel.h"

#include <errno.h>
#include <poll.h>
#include <stdlib.h>
#include <unistd.h>

#define READ_SIZE (256 * KIB)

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
