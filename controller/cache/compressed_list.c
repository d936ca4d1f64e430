#include "controller/cache/compressed_list.h"

// A change packs its bundle anew, so this bounds its cost in a family with a long history.
enum { BUNDLE_SIZE = 32 };

static Strings unpack(const Packed *bundle) {
    auto_buffer Buffer text = packed_open(bundle);
    return strings_split(buffer_text(&text), "\n");
}

static void pack(Packed **bundle, const Strings *texts, size_t count) {
    auto_buffer Buffer joined = {0};
    for (size_t i = 0; i < count; i++) {
        buffer_add(&joined, texts->items[i]);
        buffer_add(&joined, "\n");
    }
    free(*bundle);
    *bundle = count ? packed_new(&joined) : NULL;
}

void compressed_list_put(CompressedList *list, size_t index, const char *text) {
    size_t bundle = index / BUNDLE_SIZE;
    if (index == list->count && index % BUNDLE_SIZE == 0) {
        list->bundles = reallocate(list->bundles, (bundle + 1) * sizeof(Packed *));
        list->bundles[bundle] = NULL;
    }
    auto_strings Strings texts = list->bundles[bundle] ? unpack(list->bundles[bundle]) : (Strings){0};
    if (index % BUNDLE_SIZE < texts.count)
        text_replace(&texts.items[index % BUNDLE_SIZE], text_copy(text));
    else
        strings_add(&texts, text);
    list->count += index == list->count;
    pack(&list->bundles[bundle], &texts, texts.count);
}

void compressed_list_remove(CompressedList *list, size_t index) {
    size_t last = --list->count;
    auto_strings Strings texts = unpack(list->bundles[last / BUNDLE_SIZE]);
    pack(&list->bundles[last / BUNDLE_SIZE], &texts, last % BUNDLE_SIZE);
    if (index != last) compressed_list_put(list, index, texts.items[last % BUNDLE_SIZE]);
    if (!list->count) free(TAKE(list->bundles));
}

char *compressed_list_get(const CompressedList *list, size_t index) {
    auto_strings Strings texts = unpack(list->bundles[index / BUNDLE_SIZE]);
    return TAKE(texts.items[index % BUNDLE_SIZE]);
}

Strings compressed_list_all(const CompressedList *list) {
    Strings all = {0};
    for (size_t start = 0; start < list->count; start += BUNDLE_SIZE) {
        auto_strings Strings texts = unpack(list->bundles[start / BUNDLE_SIZE]);
        VECTOR_EACH(text, &texts) {
            strings_take(&all, TAKE(*text));
        }
    }
    return all;
}
