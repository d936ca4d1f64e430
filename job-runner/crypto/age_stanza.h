// The stanzas of an age header: each wraps the file key for one recipient.
#pragma once

#include "common/base/buffer.h"
#include "common/base/text.h"
#include "job-runner/crypto/keyring.h"
#include "job-runner/crypto/primitives.h"

enum { WRAPPED_KEY_SIZE = sizeof((FileKey){0}.bytes) + AEAD_TAG_SIZE };

typedef struct {
    Strings arguments; // the type first
    Buffer body;
} Stanza;
typedef VECTOR(Stanza) Stanzas;
void stanzas_free(Stanzas *stanzas);

void stanza_seal_body(const AgeKey *wrapping, const FileKey *key, Stanza *stanza);
bool stanza_open_body(const AgeKey *wrapping, const Stanza *stanza, FileKey *key); // of WRAPPED_KEY_SIZE

#define MALFORMED_HEADER(what) error_new(REASON_MALFORMED_HEADER, "the age header is malformed: %s", what)
