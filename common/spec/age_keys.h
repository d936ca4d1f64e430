// The text forms of age's X25519 keys. They live here because the controller checks recipients too.
#pragma once

#include "common/base/error.h"

typedef struct {
    uint8_t bytes[32];
} AgeKey;

// No error repeats the text, which may be a private key.
Error *age_recipient_parse(const char *text, AgeKey *key) MUST_USE;
Error *age_identity_parse(const char *text, AgeKey *key) MUST_USE;
char *age_recipient_format(const AgeKey *key);
char *age_identity_format(const AgeKey *key);
