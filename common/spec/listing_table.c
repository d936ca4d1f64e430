#include "common/spec/listing_table.h"

#include "common/base/output.h"

enum { KEY_WIDTH = 12 };

static char *joined(const Json *array) {
    auto_strings Strings items = json_strings(array);
    return strings_join(&items, ",");
}

// The end of a key tells it from others, where its start may not.
static char *short_keys(const Json *entry) {
    auto_strings Strings names = {0};
    JSON_EACH(key, json_get(entry, "keys")) {
        const char *text = json_text(key, ""), *space = strchr(text, ' ');
        size_t length = space ? (size_t)(space + 1 - text) + strcspn(space + 1, " ") : strlen(text);
        bool whole = length <= KEY_WIDTH || text_starts_with(text, "passphrase");
        const char *kind = text_starts_with(text, "age1") ? "age1" : space ? "ssh" : "gpg";
        strings_take(&names, whole ? text_copy(text)
                                   : text_format("%s..%.*s", kind, (int)KEY_WIDTH, text + length - KEY_WIDTH));
    }
    if (!names.count) strings_add(&names, json_get(entry, "keys") ? "none" : "?");
    return text_printable(strings_join(&names, ","));
}

static char *remarks(const Json *entry) {
    auto_strings Strings notes = {0};
    if (!json_flag(entry, "sound")) strings_add(&notes, "failed verification");
    if (json_flag(entry, "inconclusive")) strings_add(&notes, "inconclusive");
    if (json_flag(entry, "safety")) strings_add(&notes, "safety backup");
    if (json_get(entry, "expires")) strings_take(&notes, text_format("until %s", json_text(entry, "expires")));
    if (json_flag(entry, "pinned")) strings_add(&notes, "pinned");
    if (json_get(entry, "legacy")) strings_add(&notes, json_text(entry, "legacy"));
    return strings_join(&notes, ", ");
}

void listing_print(const Json *listing, bool numbered, FILE *stream) {
    Table table = {0};
    TABLE_ROW(&table, numbered ? "#" : "", "ID", "TIME", "SIZE", "DESTINATIONS", "ARTIFACTS", numbered ? "" : "KEYS",
              "");
    size_t position = 0;
    JSON_EACH(entry, listing) {
        auto_free char *number = text_format("%zu", ++position);
        auto_free char *destinations = joined(json_get(entry, "destinations"));
        auto_free char *artifacts = joined(json_get(entry, "artifacts"));
        auto_free char *keys = short_keys(entry);
        auto_free char *notes = remarks(entry);
        TABLE_ROW(&table, numbered ? number : "", json_text(entry, "id"), json_text(entry, "time"),
                  size_label(json_integer(entry, "size")).text, destinations, text_shorten(artifacts, 60),
                  numbered ? "" : keys, notes);
    }
    table_print(&table, stream);
}
