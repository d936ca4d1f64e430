#include "job-runner/crypto/age_stanza.h"

static const uint8_t ZERO_NONCE[AEAD_NONCE_SIZE];

void stanzas_free(Stanzas *stanzas) {
    VECTOR_EACH(stanza, stanzas) {
        strings_free(&stanza->arguments);
        buffer_free(&stanza->body);
    }
    free(stanzas->items);
}

void stanza_seal_body(const AgeKey *wrapping, const FileKey *key, Stanza *stanza) {
    auto_aead Aead *aead = aead_new(wrapping);
    uint8_t body[WRAPPED_KEY_SIZE];
    aead_seal(aead, ZERO_NONCE, key->bytes, sizeof key->bytes, body);
    buffer_append(&stanza->body, body, sizeof body);
}

bool stanza_open_body(const AgeKey *wrapping, const Stanza *stanza, FileKey *key) {
    auto_aead Aead *aead = aead_new(wrapping);
    return aead_open(aead, ZERO_NONCE, (const uint8_t *)stanza->body.data, sizeof key->bytes, key->bytes);
}
