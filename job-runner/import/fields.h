// Sets a member that is not text from a setting's text. What does not fit, such as FILL-IN, is kept in the record's
// `unknown`, so that it is printed and validation can name it. A NULL text sets nothing.
#pragma once

#include "common/base/json.h"

// `member` is as C spells it; the key is its camel case.
void field_keep_text(Json **unknown, const char *member, const char *text);
// False if there is no text, or if it is no number and was kept as text.
bool field_parse_number(Json **unknown, const char *member, const char *text, int64_t *number);

#define SET_AS_TEXT(record, member, text) ((void)(record)->member, field_keep_text(&(record)->unknown, #member, text))
#define SET_NUMBER(record, member, text) \
    ((record)->has_##member = field_parse_number(&(record)->unknown, #member, text, &(record)->member))
#define SET_ENUM(record, member, named, text)                          \
    do {                                                               \
        const char *enum_text = (text);                                \
        if (enum_text) (record)->member = named(enum_text);            \
        if (!(record)->member) SET_AS_TEXT(record, member, enum_text); \
    } while (0)
