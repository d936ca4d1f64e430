// The OpenSSL primitives that age is made of, in the shapes that age uses.
#pragma once

#include "common/base/encoding.h"
#include "common/spec/age_keys.h"

#include <openssl/evp.h>

enum { AEAD_TAG_SIZE = 16, AEAD_NONCE_SIZE = 12 };

void age_key_wipe(AgeKey *key);
#define auto_key CLEANUP(age_key_wipe)

AgeKey hkdf_sha256(const void *secret, size_t secret_length, const void *salt, size_t salt_length, const char *info);
AgeKey x25519_public(const AgeKey *private_key);
bool x25519_shared(const AgeKey *private_key, const AgeKey *peer, AgeKey *shared); // false for a low-order peer
bool scrypt_key(const char *passphrase, const void *salt, size_t salt_length, int log_cost,
                AgeKey *key); // false: no memory

// ChaCha20-Poly1305. Sealed data is AEAD_TAG_SIZE longer than plain.
typedef EVP_CIPHER_CTX Aead;
Aead *aead_new(const AgeKey *key);
DEFINE_CLEANUP(Aead, EVP_CIPHER_CTX_free)
#define auto_aead CLEANUP(EVP_CIPHER_CTX_free_at)
void aead_seal(Aead *aead, const uint8_t nonce[AEAD_NONCE_SIZE], const uint8_t *plain, size_t plain_length,
               uint8_t *sealed);
bool aead_open(Aead *aead, const uint8_t nonce[AEAD_NONCE_SIZE], const uint8_t *sealed, size_t plain_length,
               uint8_t *plain);
