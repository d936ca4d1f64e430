#include "common/net/lines.h"

#include "common/base/text.h"

Error *lines_receive(void *reader, const char *data, size_t length) {
    LineReader *lines = reader;
    while (length) {
        const char *end = memchr(data, '\n', length);
        size_t taken = end ? (size_t)(end - data) + 1 : length;
        buffer_append(&lines->pending, data, taken);
        if ((int64_t)lines->pending.length > lines->limit)
            return error_new_as(ERROR_TRANSIENT, REASON_REPLY_TOO_LARGE, "a line is longer than %s",
                                size_label(lines->limit).text);
        data += taken;
        length -= taken;
        if (!end) break;
        auto_free char *line = buffer_take(&lines->pending);
        TRY(lines->on_line(lines->context, line));
    }
    return NULL;
}
