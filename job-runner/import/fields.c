#include "job-runner/import/fields.h"

#include <ctype.h>

void field_keep_text(Json **unknown, const char *member, const char *text) {
    if (!text) return;
    auto_buffer Buffer key = {0};
    for (const char *at = member; *at; at++)
        if (*at != '_') buffer_format(&key, "%c", at > member && at[-1] == '_' ? toupper(*at) : *at);
    if (!*unknown) *unknown = json_object();
    json_set_string(*unknown, buffer_text(&key), text);
}

bool field_parse_number(Json **unknown, const char *member, const char *text, int64_t *number) {
    int64_t parsed = 0;
    bool is_number = text && text_to_integer(text, &parsed);
    if (is_number)
        *number = parsed;
    else
        field_keep_text(unknown, member, text);
    return is_number;
}
