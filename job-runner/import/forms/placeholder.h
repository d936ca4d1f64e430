// Stands in a setting's text for what the input does not spell out: a variable that is not set, or a key of a Secret.
//
// A placeholder is hex digits between two bytes that UTF-8 never has. So no input can forge one, and it passes whole
// through interpolation and through splitting at any separator. Only a setting that is used gets a message.
#pragma once

#include "common/types/record.h"

char *placeholder_unknown(const char *why_format, ...) PRINTF(1);
char *placeholder_secret(const char *name, const char *key, const char *value); // `value` is NULL if it is not given
bool placeholder_is_in(const char *text);
// If the whole text stands for a key of a Secret, makes `value` refer to that.
bool placeholder_reference(const char *text, SecretValue *value);

// Puts in each value that is known, and FILL-IN for the others. Unless `setting` is NULL, warns of those by that name.
char *placeholder_resolve(const char *text, const char *setting);
// A copy of bytes from outside, or a placeholder that names `origin` if they are not UTF-8 text.
char *placeholder_unless_text(const char *bytes, size_t length, const char *origin);
