// The stanzas of an age header: each wraps the file key for one recipient.
#pragma once

#include "common/base/buffer.h"
#include "common/base/text.h"
#include "job-runner/crypto/keyring.h"

typedef struct {
    Strings arguments; // the type first
    Buffer body;
} Stanza;
typedef VECTOR(Stanza) Stanzas;
void stanzas_free(Stanzas *stanzas);

Error *stanza_wrap(const char *recipient, const FileKey *key, Stanza *stanza) MUST_USE;
Error *stanzas_unwrap(const Stanzas *stanzas, const Keyring *keyring, FileKey *key) MUST_USE;

#define MALFORMED_HEADER(what) error_new(ERROR_CORRUPT, "MalformedHeader", "the age header is malformed: %s", what)
