#include "common/base/text_file.h"

#include "common/base/file.h"
#include "common/base/text.h"

#include <errno.h>
#include <iconv.h>

static bool convert_utf16(const Buffer *raw, Buffer *out) {
    iconv_t converter = iconv_open("UTF-8", "UTF-16");
    if ((intptr_t)converter == -1) return false;
    size_t left = raw->length, room = raw->length / 2 * 3;
    *out = (Buffer){.data = allocate(room + 1), .capacity = room + 1};
    char *from = raw->data, *to = out->data;
    bool whole = iconv(converter, &from, &left, &to, &room) != (size_t)-1;
    iconv_close(converter);
    out->length = (size_t)(to - out->data);
    return whole;
}

Error *text_file_read(const char *path, int64_t limit, Buffer *out) {
    auto_buffer Buffer raw = {0};
    TRY(file_read(path, limit, &raw));
    if (text_starts_with(raw.data, "\xFF\xFE") || text_starts_with(raw.data, "\xFE\xFF"))
        return convert_utf16(&raw, out)
                   ? NULL
                   : FAIL(REASON_UNREADABLE_FILE, "Save the file as UTF-8.", "%s is not valid UTF-16", path);
    buffer_drop(&raw, (size_t)(text_past_mark(raw.data) - raw.data));
    *out = raw;
    raw = (Buffer){0};
    return NULL;
}

size_t text_utf8_length(const char *bytes, size_t length) {
    iconv_t converter = iconv_open("UCS-4LE", "UTF-8"); // built into the C library, so it needs no module
    require_memory((intptr_t)converter == -1 ? NULL : converter);
    char *from = (char *)bytes, scratch[4096];
    size_t left = strnlen(bytes, length);
    for (bool more = true; more;)
        more = iconv(converter, &from, &left, &(char *){scratch}, &(size_t){sizeof scratch}) == (size_t)-1 &&
               errno == E2BIG;
    iconv_close(converter);
    return (size_t)(from - bytes);
}
