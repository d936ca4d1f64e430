#include "job-runner/wal/lsn.h"

#include <stdio.h>

#define HEX_DIGITS "0123456789ABCDEFabcdef"

bool lsn_parse(const char *text, Lsn *lsn) {
    size_t high = text ? strspn(text, HEX_DIGITS) : 0;
    if (!high || high > 8 || text[high] != '/') return false;
    const char *low = text + high + 1;
    if (!text_only(low, HEX_DIGITS) || strlen(low) > 8) return false;
    *lsn = strtoull(text, NULL, 16) << 32 | strtoull(low, NULL, 16);
    return true;
}

Label lsn_label(Lsn lsn) {
    Label label;
    snprintf(label.text, sizeof label.text, "%X/%X", (uint32_t)(lsn >> 32), (uint32_t)lsn);
    return label;
}

bool segment_size_is_valid(int64_t size) {
    return size >= MIB && size <= GIB && !(size & (size - 1));
}

Label segment_name(Timeline timeline, Lsn lsn, int64_t segment_size) {
    Label label;
    snprintf(label.text, sizeof label.text, "%08X%08X%08X", timeline, (uint32_t)(lsn >> 32),
             (uint32_t)((uint32_t)lsn / segment_size));
    return label;
}

static uint32_t eight_digits(const char *text) {
    char digits[9] = "";
    memcpy(digits, text, 8);
    return (uint32_t)strtoul(digits, NULL, 16);
}

bool segment_name_parse(const char *text, int64_t segment_size, Timeline *timeline, Lsn *start) {
    if (strspn(text, HEX_DIGITS) < SEGMENT_NAME_LENGTH) return false;
    uint64_t offset = eight_digits(text + 16) * (uint64_t)segment_size;
    *timeline = eight_digits(text);
    *start = (Lsn)eight_digits(text + 8) << 32 | offset;
    return offset <= UINT32_MAX;
}

Label history_name(Timeline timeline) {
    Label label;
    snprintf(label.text, sizeof label.text, "%08X.history", timeline);
    return label;
}

static bool parse_entry(const char *line, Timeline *timeline, Lsn *end) {
    auto_strings Strings words = strings_split(line, " \t");
    int64_t number = 0;
    if (words.count < 2 || !text_to_integer(words.items[0], &number) || !lsn_parse(words.items[1], end)) return false;
    *timeline = (Timeline)number;
    return true;
}

bool history_find_end(const char *history, Timeline timeline, Lsn *end, Timeline *next) {
    auto_strings Strings lines = strings_split(history, "\n");
    bool found = false;
    *next = 0;
    VECTOR_EACH(line, &lines) {
        Timeline listed = 0;
        Lsn lsn = 0;
        if (!parse_entry(*line, &listed, &lsn)) continue;
        if (found && !*next) *next = listed;
        if (listed != timeline) continue;
        found = true;
        *end = lsn;
    }
    return found;
}

bool history_last_entry(const char *history, Timeline *parent, Lsn *end) {
    auto_strings Strings lines = strings_split(history, "\n");
    for (size_t i = lines.count; i--;)
        if (parse_entry(lines.items[i], parent, end)) return true;
    return false;
}
