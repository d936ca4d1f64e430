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

Error *stanza_wrap(const char *recipient, const FileKey *key, Stanza *stanza) MUST_USE;
Error *stanza_wrap_passphrase(const char *passphrase, int log_cost, const FileKey *key, Stanza *stanza) MUST_USE;
Error *stanzas_unwrap(const Stanzas *stanzas, const Keyring *keyring, FileKey *key) MUST_USE;

void stanza_seal_body(const AgeKey *wrapping, const FileKey *key, Stanza *stanza);
bool stanza_open_body(const AgeKey *wrapping, const Stanza *stanza, FileKey *key); // of WRAPPED_KEY_SIZE

#define MALFORMED_HEADER(what) error_new(ERROR_CORRUPT, "MalformedHeader", "the age header is malformed: %s", what)
