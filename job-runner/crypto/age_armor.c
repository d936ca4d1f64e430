#include "job-runner/crypto/age.h"

#include "common/base/encoding.h"

#define ARMOR_END "-----END AGE ENCRYPTED FILE-----"
enum { COLUMNS = 64, WHITESPACE_LIMIT = 1024 };

typedef enum { BEFORE, IN_BODY, AFTER_LAST_LINE, AFTER } Position;

typedef struct {
    Sink sink;
    Position position;
    size_t length, whitespace;
    char line[COLUMNS + 2];
} Armor;

static Error *malformed(const char *what) {
    return error_new(REASON_MALFORMED_ARMOR, "the age armor is malformed: %s", what);
}

static Error *end_line(Armor *armor) {
    size_t length = armor->length - (armor->length && armor->line[armor->length - 1] == '\r');
    armor->line[length] = '\0';
    armor->length = 0;
    if (armor->position == BEFORE) {
        armor->position = IN_BODY;
        return text_equal(armor->line, AGE_ARMOR_BEGIN) ? NULL : malformed("wrong first line");
    }
    if (text_equal(armor->line, ARMOR_END)) {
        armor->position = AFTER;
        return NULL;
    }
    auto_buffer Buffer bytes = {0};
    if (armor->position == AFTER_LAST_LINE || !length || length > COLUMNS || strlen(armor->line) != length ||
        !base64_decode(armor->line, true, &bytes))
        return malformed("bad line");
    if (bytes.length < (size_t)COLUMNS / 4 * 3) armor->position = AFTER_LAST_LINE;
    return sink_write(armor->sink.next, bytes.data, bytes.length);
}

static Error *armor_write(Sink *sink, const uint8_t *data, size_t length) {
    Armor *armor = (Armor *)sink;
    for (size_t i = 0; i < length; i++) {
        bool outside = armor->position == AFTER || (armor->position == BEFORE && !armor->length);
        if (outside && data[i] && strchr(" \t\r\n", data[i]) && ++armor->whitespace <= WHITESPACE_LIMIT) continue;
        if (armor->position == AFTER) return malformed("text after the last line");
        if (data[i] == '\n')
            TRY(end_line(armor));
        else if (armor->length > COLUMNS)
            return malformed("a line is too long");
        else
            armor->line[armor->length++] = (char)data[i];
    }
    return NULL;
}

static Error *armor_finish(Sink *sink) {
    Armor *armor = (Armor *)sink;
    if (armor->length) TRY(end_line(armor));
    return armor->position == AFTER ? NULL : malformed("the last line is missing");
}

Sink *age_dearmor_sink(Sink *next) {
    Armor *armor = NEW(Armor);
    armor->sink = (Sink){.write = armor_write, .finish = armor_finish, .next = next};
    return &armor->sink;
}
