#include "controller/cache/shelf.h"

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

void shelf_put(Shelf *shelf, size_t index, const char *text) {
    size_t bundle = index / BUNDLE_SIZE;
    if (index == shelf->count && index % BUNDLE_SIZE == 0) {
        shelf->bundles = reallocate(shelf->bundles, (bundle + 1) * sizeof(Packed *));
        shelf->bundles[bundle] = NULL;
    }
    auto_strings Strings texts = shelf->bundles[bundle] ? unpack(shelf->bundles[bundle]) : (Strings){0};
    if (index % BUNDLE_SIZE < texts.count)
        text_replace(&texts.items[index % BUNDLE_SIZE], text_copy(text));
    else
        strings_add(&texts, text);
    shelf->count += index == shelf->count;
    pack(&shelf->bundles[bundle], &texts, texts.count);
}

void shelf_remove(Shelf *shelf, size_t index) {
    size_t last = --shelf->count;
    auto_strings Strings texts = unpack(shelf->bundles[last / BUNDLE_SIZE]);
    pack(&shelf->bundles[last / BUNDLE_SIZE], &texts, last % BUNDLE_SIZE);
    if (index != last) shelf_put(shelf, index, texts.items[last % BUNDLE_SIZE]);
    if (!shelf->count) free(TAKE(shelf->bundles));
}

char *shelf_get(const Shelf *shelf, size_t index) {
    auto_strings Strings texts = unpack(shelf->bundles[index / BUNDLE_SIZE]);
    return TAKE(texts.items[index % BUNDLE_SIZE]);
}

Strings shelf_all(const Shelf *shelf) {
    Strings all = {0};
    for (size_t start = 0; start < shelf->count; start += BUNDLE_SIZE) {
        auto_strings Strings texts = unpack(shelf->bundles[start / BUNDLE_SIZE]);
        VECTOR_EACH(text, &texts) {
            strings_take(&all, TAKE(*text));
        }
    }
    return all;
}
