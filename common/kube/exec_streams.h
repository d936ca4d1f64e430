// Sorts the messages of a pods/exec stream by their channels, and reads how the command ended. No I/O.
#pragma once

#include "common/base/buffer.h"
#include "common/net/http.h"

enum { CHANNEL_STDIN, CHANNEL_STDOUT, CHANNEL_STDERR, CHANNEL_STATUS, CHANNEL_CLOSE = 255 };

typedef struct {
    HttpReceiver receive; // takes stdout; if NULL, that joins stderr
    void *context;
    bool mid_message;
    uint8_t channel;
    Buffer words, status; // the end of stderr, and the start of the status channel
} ExecStreams;

// One message can come in several pieces, and only the first starts with the channel.
Error *exec_streams_take(ExecStreams *streams, const char *data, size_t length, bool ends_message) MUST_USE;
// After the last message. A stream that ended with no status is a failure.
Error *exec_streams_outcome(const ExecStreams *streams, Reason failure_reason) MUST_USE;
void exec_streams_free(ExecStreams *streams);
