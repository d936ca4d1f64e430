// Data flows one way, pushed through a chain of sinks with bounded buffers.
//
// Nothing takes effect until sink_finish, which runs from the head of the chain to its tail and stops at the first
// error. So a check early in a chain guards every commit after it, and freeing an unfinished chain aborts it.
#pragma once

#include "common/base/buffer.h"
#include "common/base/error.h"

#include <sys/types.h>

typedef struct Sink Sink;
// The first member of each kind of sink, which is one allocation.
struct Sink {
    Error *(*write)(Sink *sink, const uint8_t *data, size_t length);
    Error *(*finish)(Sink *sink); // optional
    void (*release)(Sink *sink);  // optional; frees the members
    Sink *next;                   // owned; NULL at the tail
};

// A write to NULL is discarded, so a chain needs no tail.
Error *sink_write(Sink *sink, const void *data, size_t length) MUST_USE;
Error *sink_receive(void *sink, const char *data, size_t length) MUST_USE; // sink_write, as a callback
Error *sink_finish(Sink *sink) MUST_USE;
void sink_free(Sink *sink);
DEFINE_CLEANUP(Sink, sink_free)
#define auto_sink CLEANUP(sink_free_at)

// Copies a descriptor to its end into `sink`, and does not finish it.
Error *sink_fill_from(Sink *sink, int descriptor, const char *name) MUST_USE;

Sink *buffer_sink(Buffer *buffer, int64_t limit);
Sink *descriptor_sink(int descriptor, const char *name);               // borrows both
Error *file_sink(const char *path, mode_t mode, Sink **sink) MUST_USE; // the file appears at the finish

// Fails at the finish unless `mark`, which it borrows, is among the last `window` bytes.
Sink *trailer_sink(const char *mark, size_t mark_length, size_t window);
#define TEXT_TRAILER_SINK(literal) trailer_sink(literal, sizeof(literal) - 1, 512)
// Calls `action` at the finish, and `release` (optional) when freed. For the tail of a chain.
Sink *action_sink(Error *(*action)(void *context), void (*release)(void *context), void *context);
// For a library that pulls: runs `read` on a thread, with the stream as a descriptor. The finish waits for its result.
Error *reader_sink(Error *(*read)(int descriptor, void *context), void *context, Sink *next, Sink **sink) MUST_USE;

// Runs the writes of `next` on a thread of its own.
Sink *queue_sink(Sink *next);
// The same, but it fails once `next` has taken nothing for `*patience` seconds, unless that is 0 at the time.
Sink *impatient_queue_sink(const int64_t *patience, Sink *next);
Sink *throttle_sink(int64_t bytes_per_second, Sink *next);
// Keeps the last bytes back until the finish, so that a tool cannot see the end of its input, and commit, before the
// checks ahead of it have passed.
Sink *holdback_sink(Sink *next);

// Drops the first bytes, for a store that can only read from the start. It lives on the stack, and owns nothing.
typedef struct {
    Sink sink;
    Sink *receiver;
    int64_t unwanted;
} Skipping;
Skipping skipping_sink(int64_t offset, Sink *receiver);
