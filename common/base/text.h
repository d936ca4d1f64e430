// C strings. A function that returns `char *` returns new memory, unless it says "in place".
#pragma once

#include "common/base/memory.h"

#include <stdarg.h>
#include <stdlib.h>
#include <string.h>

char *text_copy(const char *text) __attribute__((returns_nonnull));
char *text_slice(const char *text, size_t length) __attribute__((returns_nonnull));
char *text_format(const char *format, ...) PRINTF(1) __attribute__((returns_nonnull));
char *text_vformat(const char *format, va_list arguments) __attribute__((format(printf, 1, 0), returns_nonnull));
char *text_copy_optional(const char *text);       // NULL for NULL
void text_set(char **variable, const char *text); // frees the old value and copies; `text` may be NULL
void text_replace(char **variable, char *owned);  // frees the old value

const char *environment_value(const char *name); // borrowed; NULL if it is unset or empty

static inline const char *text_or(const char *text, const char *fallback) {
    return text ? text : fallback;
}

static inline const char *text_or_empty(const char *text) {
    return text ? text : "";
}

// NULL equals only NULL, and has no prefix, suffix or part.
bool text_equal(const char *a, const char *b);
bool text_starts_with(const char *text, const char *prefix);
bool text_ends_with(const char *text, const char *suffix);
bool text_contains(const char *text, const char *part);
bool text_only(const char *text, const char *allowed); // not empty, and no other characters

const char *text_past_mark(const char *text);           // past the byte-order mark of UTF-8, if it has one
char *text_trim(char *text);                            // in place
char *text_shorten(char *text, size_t limit);           // in place, at a character boundary, ending in "..."
char *text_printable(char *text);                       // in place: one line of valid UTF-8 with no control characters
bool text_to_integer(const char *text, int64_t *value); // digits with an optional minus, and nothing else

void hex_encode(const uint8_t *bytes, size_t length, char *out); // `out` holds 2 * length + 1

// A short string returned by value, so that it can be used inside a printf call.
typedef struct {
    char text[48];
} Label;
Label size_label(int64_t bytes);                   // "145.2 MiB"
bool size_parse(const char *text, int64_t *bytes); // "100Mi", "2Gi", "0"

// Owns its strings. `items` is NULL while empty and NULL-terminated otherwise, so it serves as an argv.
typedef struct {
    char **items;
    size_t count;
} Strings;
void strings_take(Strings *list, char *owned);
void strings_add(Strings *list, const char *text);
void strings_add_all(Strings *list, const char *const *texts); // up to a NULL
#define STRINGS_ADD(list, ...) strings_add_all(list, (const char *const[]){__VA_ARGS__, NULL})
Strings strings_copy(const Strings *list);
void strings_assign(Strings *to, const Strings *from); // frees what was there and copies
void strings_append(Strings *to, const Strings *from);
void strings_remove(Strings *list, size_t index);
void strings_truncate(Strings *list, size_t most);
bool strings_contain(const Strings *list, const char *text);
Strings strings_split(const char *text, const char *separators); // drops empty parts
char *strings_join(const Strings *list, const char *separator);
void strings_sort(Strings *list);
bool sorted_strings_contain(const Strings *list, const char *text);
void strings_free(Strings *list); // wipes, since environments pass through here
#define auto_strings CLEANUP(strings_free)
