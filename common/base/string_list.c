// Strings, the list that text.h declares.
#include "common/base/text.h"

#include "common/base/buffer.h"

void strings_take(Strings *list, char *owned) {
    if (!list->items) list->items = vector_grow(NULL, 0, sizeof(char *));
    list->items[list->count++] = owned;
    list->items = vector_grow(list->items, list->count, sizeof(char *));
}

void strings_add(Strings *list, const char *text) {
    strings_take(list, text_copy(text));
}

void strings_add_all(Strings *list, const char *const *texts) {
    for (; texts && *texts; texts++) strings_add(list, *texts);
}

void strings_append(Strings *to, const Strings *from) {
    VECTOR_EACH(item, from) {
        strings_add(to, *item);
    }
}

Strings strings_copy(const Strings *list) {
    Strings copy = {0};
    strings_append(&copy, list);
    return copy;
}

void strings_assign(Strings *to, const Strings *from) {
    Strings copy = strings_copy(from);
    strings_free(to);
    *to = copy;
}

void strings_remove(Strings *list, size_t index) {
    free_secret(list->items[index]);
    memmove(&list->items[index], &list->items[index + 1], (list->count - index) * sizeof(char *)); // with the NULL
    list->count--;
}

void strings_truncate(Strings *list, size_t most) {
    while (list->count > most) strings_remove(list, list->count - 1);
}

bool strings_contain(const Strings *list, const char *text) {
    VECTOR_EACH(item, list) {
        if (text_equal(*item, text)) return true;
    }
    return false;
}

Strings strings_split(const char *text, const char *separators) {
    Strings parts = {0};
    while (*(text += strspn(text, separators))) {
        size_t length = strcspn(text, separators);
        strings_take(&parts, text_slice(text, length));
        text += length;
    }
    return parts;
}

char *strings_join(const Strings *list, const char *separator) {
    Buffer out = {0};
    for (size_t i = 0; i < list->count; i++) buffer_format(&out, "%s%s", i ? separator : "", list->items[i]);
    return buffer_take(&out);
}

static int compare_texts(const void *a, const void *b) {
    return strcmp(*(char *const *)a, *(char *const *)b);
}

void strings_sort(Strings *list) {
    if (list->count) qsort(list->items, list->count, sizeof(char *), compare_texts);
}

bool sorted_strings_contain(const Strings *list, const char *text) {
    return list->count && bsearch(&text, list->items, list->count, sizeof(char *), compare_texts);
}

void strings_free(Strings *list) {
    VECTOR_EACH(item, list) {
        free_secret(*item);
    }
    free(list->items);
    *list = (Strings){0};
}
