// Names for resources, from what people call their projects.
#include "job-runner/import/draft.h"

#include "common/base/encoding.h"

#include <ctype.h>

enum { NAME_LIMIT = 52 }; // leaves room for a suffix within a label's 63

// For U+00E0 to U+00FF and U+0430 to U+044F, whose capitals lie 32 below.
static const char *const LATIN[] = {"a", "a", "a", "a", "a", "a", "ae", "c", "e", "e", "e", "e", "i", "i", "i",  "i",
                                    "d", "n", "o", "o", "o", "o", "o",  "-", "o", "u", "u", "u", "u", "y", "th", "y"};
static const char *const CYRILLIC[] = {"a",  "b",  "v",  "g",    "d", "e", "zh", "z", "i",  "y", "k",
                                       "l",  "m",  "n",  "o",    "p", "r", "s",  "t", "u",  "f", "kh",
                                       "ts", "ch", "sh", "shch", "",  "y", "",   "e", "yu", "ya"};

// NULL for a character that has no spelling here.
static const char *latin_spelling(const uint8_t *at) {
    int code = (at[0] & 0xE0) == 0xC0 ? (at[0] & 0x1F) << 6 | (at[1] & 0x3F) : 0;
    if (code >= 0x300 && code <= 0x36F) return ""; // an accent of its own, as macOS writes them
    if (code == 0xDF) return "ss";
    if (code == 0x401 || code == 0x451) return "e";
    if (code >= 0xC0 && code <= 0xFF) return LATIN[code % 32];
    return code >= 0x410 && code <= 0x44F ? CYRILLIC[(code - 0x410) % 32] : NULL;
}

char *resource_name(const char *text, const char *kind) {
    auto_buffer Buffer letters = {0};
    bool lost_some = false;
    for (const uint8_t *at = (const uint8_t *)text; *at; at++) {
        const char *spelling = *at >= 0xC0 ? latin_spelling(at) : "";
        lost_some |= !spelling;
        if (*at < 0x80)
            buffer_format(&letters, "%c", isalnum(*at) ? tolower(*at) : '-');
        else
            buffer_add(&letters, spelling ? spelling : "-");
    }
    auto_strings Strings words = strings_split(buffer_text(&letters), "-");
    auto_free char *name = words.count ? strings_join(&words, "-") : text_copy(kind);
    if (!lost_some && strlen(name) <= NAME_LIMIT) return TAKE(name);
    // The name is also the backups' folder, so it must not depend on the order in which projects are imported.
    int length = (int)smaller((int64_t)strlen(name), NAME_LIMIT - 7);
    return text_format("%.*s-%.6s", length - (name[length - 1] == '-'), name, sha256_hex(text, strlen(text)).text);
}
