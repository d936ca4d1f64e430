#include "common/kube/exec_streams.h"

#include "common/base/json.h"
#include "common/base/redact.h"

enum { KEPT_WORDS = 4096, QUOTED_WORDS = 600, STATUS_LIMIT = 64 * 1024 };

Error *exec_streams_take(ExecStreams *streams, const char *data, size_t length, bool ends_message) {
    if (!streams->mid_message && length) {
        streams->channel = (uint8_t)*data++;
        streams->mid_message = true;
        length--;
    }
    if (ends_message) streams->mid_message = false;
    if (streams->channel == CHANNEL_STDOUT && streams->receive)
        return length ? streams->receive(streams->context, data, length) : NULL;
    if (streams->channel == CHANNEL_STDOUT || streams->channel == CHANNEL_STDERR) {
        buffer_append(&streams->words, data, length);
        if (streams->words.length > KEPT_WORDS) buffer_drop(&streams->words, streams->words.length - KEPT_WORDS);
    } else if (streams->channel == CHANNEL_STATUS && streams->status.length < STATUS_LIMIT) {
        buffer_append(&streams->status, data, length);
    }
    return NULL;
}

Error *exec_streams_outcome(const ExecStreams *streams, Reason failure_reason) {
    auto_json Json *status = json_parse(streams->status.data);
    if (json_is(status, "status", "Success")) return NULL;
    auto_free char *words = text_trim(redact(buffer_text(&streams->words)));
    const char *last_words = words + larger(0, (int64_t)strlen(words) - QUOTED_WORDS);
    const char *code = json_string(json_find(json_get(status, "details.causes"), "reason", "ExitCode"), "message");
    if (code)
        return error_new_as(ERROR_TRANSIENT, failure_reason, "the command exited with code %s%s%s", code,
                            *words ? ": " : "", last_words);
    return error_new_as(ERROR_TRANSIENT, failure_reason, "%s",
                        status ? json_text(status, "message") : "the exec stream was cut: it ended with no status");
}

void exec_streams_free(ExecStreams *streams) {
    buffer_free(&streams->words);
    buffer_free(&streams->status);
}
