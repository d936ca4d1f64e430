#include "common/base/text.h"

#include <ctype.h>
#include <errno.h>
#include <stdio.h>

char *text_copy(const char *text) {
    return require_memory(strdup(text));
}

char *text_slice(const char *text, size_t length) {
    return require_memory(strndup(text, length));
}

char *text_vformat(const char *format, va_list arguments) {
    char *text = NULL;
    return require_memory(vasprintf(&text, format, arguments) < 0 ? NULL : text);
}

char *text_format(const char *format, ...) {
    va_list arguments;
    va_start(arguments, format);
    char *text = text_vformat(format, arguments);
    va_end(arguments);
    return text;
}

char *text_copy_optional(const char *text) {
    return text ? text_copy(text) : NULL;
}

void text_set(char **variable, const char *text) {
    text_replace(variable, text_copy_optional(text));
}

void text_replace(char **variable, char *owned) {
    free(*variable);
    *variable = owned;
}

bool text_equal(const char *a, const char *b) {
    return a && b ? strcmp(a, b) == 0 : a == b;
}

bool text_starts_with(const char *text, const char *prefix) {
    return text && strncmp(text, prefix, strlen(prefix)) == 0;
}

bool text_ends_with(const char *text, const char *suffix) {
    return text && strlen(text) >= strlen(suffix) && strcmp(text + strlen(text) - strlen(suffix), suffix) == 0;
}

bool text_contains(const char *text, const char *part) {
    return text && strstr(text, part);
}

bool text_only(const char *text, const char *allowed) {
    return text && *text && !text[strspn(text, allowed)];
}

const char *text_past_mark(const char *text) {
    return text_starts_with(text, "\xEF\xBB\xBF") ? text + 3 : text;
}

char *text_trim(char *text) {
    size_t start = strspn(text, " \t\r\n"), end = strlen(text);
    while (end > start && strchr(" \t\r\n", text[end - 1])) end--;
    memmove(text, text + start, end - start);
    text[end - start] = '\0';
    return text;
}

static bool is_continuation(char byte) {
    return ((uint8_t)byte & 0xC0) == 0x80;
}

char *text_shorten(char *text, size_t limit) {
    if (strlen(text) <= limit || limit < 3) return text;
    size_t end = limit - 3;
    while (end > 0 && is_continuation(text[end])) end--;
    memcpy(text + end, "...", 4);
    return text;
}

// The length of the well-formed, printable UTF-8 sequence at `text`, or 0.
static size_t printable_length(const char *text) {
    uint8_t first = (uint8_t)text[0];
    if (first < 0x80) return first >= 0x20 && first != 0x7F;
    if (first < 0xC2 || first > 0xF4) return 0;
    size_t length = first < 0xE0 ? 2 : first < 0xF0 ? 3 : 4;
    uint32_t code = first & (0xFFU >> (length + 1));
    for (size_t i = 1; i < length; i++) {
        if (!is_continuation(text[i])) return 0;
        code = code << 6 | ((uint8_t)text[i] & 0x3F);
    }
    static const uint32_t least[] = {0, 0, 0xA0, 0x800, 0x10000};
    return code >= least[length] && code <= 0x10FFFF && (code < 0xD800 || code > 0xDFFF) ? length : 0;
}

char *text_printable(char *text) {
    char *out = text;
    for (const char *in = text; *in;) {
        size_t length = printable_length(in);
        if (length) {
            memmove(out, in, length);
            out += length;
            in += length;
        } else if (!isspace((uint8_t)*in++)) {
            *out++ = '?';
        } else {
            in += strspn(in, " \t\r\n");
            *out++ = ' ';
        }
    }
    *out = '\0';
    return text_trim(text);
}

bool text_to_integer(const char *text, int64_t *value) {
    if (!text || !text_only(text + (*text == '-'), "0123456789")) return false;
    errno = 0;
    *value = strtoll(text, NULL, 10);
    return errno == 0;
}

void hex_encode(const uint8_t *bytes, size_t length, char *out) {
    for (size_t i = 0; i < length; i++) {
        *out++ = "0123456789abcdef"[bytes[i] >> 4];
        *out++ = "0123456789abcdef"[bytes[i] & 15];
    }
    *out = '\0';
}

static const char *const SIZE_UNITS[] = {"", "Ki", "Mi", "Gi", "Ti"};

Label size_label(int64_t bytes) {
    double value = (double)bytes;
    size_t unit = 0;
    for (; value >= 1024 && unit + 1 < LENGTH(SIZE_UNITS); unit++) value /= 1024;
    Label label;
    snprintf(label.text, sizeof label.text, "%.*f %sB", unit > 0, value, SIZE_UNITS[unit]);
    return label;
}

bool size_parse(const char *text, int64_t *bytes) {
    if (!text || !isdigit((uint8_t)*text)) return false;
    char *suffix = NULL;
    int64_t count = strtoll(text, &suffix, 10);
    for (size_t unit = 0; unit < LENGTH(SIZE_UNITS); unit++)
        if (text_equal(suffix, SIZE_UNITS[unit]))
            return !__builtin_mul_overflow(count, (int64_t)1 << (10 * unit), bytes);
    return false;
}

const char *environment_value(const char *name) {
    const char *value = getenv(name);
    return value && *value ? value : NULL;
}
