#include "job-runner/crypto/primitives.h"

#include <openssl/err.h>
#include <openssl/kdf.h>
#include <string.h>

DEFINE_CLEANUP(EVP_PKEY, EVP_PKEY_free)
DEFINE_CLEANUP(EVP_PKEY_CTX, EVP_PKEY_CTX_free)

void age_key_wipe(AgeKey *key) {
    explicit_bzero(key, sizeof *key);
}

AgeKey hkdf_sha256(const void *secret, size_t secret_length, const void *salt, size_t salt_length, const char *info) {
    CLEANUP(EVP_PKEY_CTX_free_at) EVP_PKEY_CTX *context = EVP_PKEY_CTX_new_id(EVP_PKEY_HKDF, NULL);
    AgeKey key = {0};
    require_crypto(context && EVP_PKEY_derive_init(context) > 0 &&
                   EVP_PKEY_CTX_set_hkdf_md(context, EVP_sha256()) > 0 &&
                   (!salt_length || EVP_PKEY_CTX_set1_hkdf_salt(context, salt, (int)salt_length) > 0) &&
                   EVP_PKEY_CTX_set1_hkdf_key(context, secret, (int)secret_length) > 0 &&
                   EVP_PKEY_CTX_add1_hkdf_info(context, (const uint8_t *)info, (int)strlen(info)) > 0 &&
                   EVP_PKEY_derive(context, key.bytes, &(size_t){sizeof key.bytes}) > 0);
    return key;
}

static EVP_PKEY *private_x25519(const AgeKey *key) {
    return require_memory(EVP_PKEY_new_raw_private_key(EVP_PKEY_X25519, NULL, key->bytes, sizeof key->bytes));
}

AgeKey x25519_public(const AgeKey *private_key) {
    CLEANUP(EVP_PKEY_free_at) EVP_PKEY *pair = private_x25519(private_key);
    AgeKey public_key;
    require_crypto(EVP_PKEY_get_raw_public_key(pair, public_key.bytes, &(size_t){sizeof public_key.bytes}));
    return public_key;
}

bool x25519_shared(const AgeKey *private_key, const AgeKey *peer, AgeKey *shared) {
    CLEANUP(EVP_PKEY_free_at) EVP_PKEY *ours = private_x25519(private_key);
    CLEANUP(EVP_PKEY_free_at)
    EVP_PKEY *theirs = EVP_PKEY_new_raw_public_key(EVP_PKEY_X25519, NULL, peer->bytes, sizeof peer->bytes);
    CLEANUP(EVP_PKEY_CTX_free_at) EVP_PKEY_CTX *context = EVP_PKEY_CTX_new(ours, NULL);
    // OpenSSL itself refuses an all-zero result.
    bool derived = theirs && context && EVP_PKEY_derive_init(context) > 0 &&
                   EVP_PKEY_derive_set_peer(context, theirs) > 0 &&
                   EVP_PKEY_derive(context, shared->bytes, &(size_t){sizeof shared->bytes}) > 0;
    ERR_clear_error();
    return derived;
}

bool scrypt_key(const char *passphrase, const void *salt, size_t salt_length, int log_cost, AgeKey *key) {
    return EVP_PBE_scrypt(passphrase, strlen(passphrase), salt, salt_length, (uint64_t)1 << log_cost, 8, 1, 5 * GIB,
                          key->bytes, sizeof key->bytes);
}

Aead *aead_new(const AgeKey *key) {
    Aead *aead = require_memory(EVP_CIPHER_CTX_new());
    require_crypto(EVP_EncryptInit_ex(aead, EVP_chacha20_poly1305(), NULL, key->bytes, NULL));
    return aead;
}

void aead_seal(Aead *aead, const uint8_t nonce[AEAD_NONCE_SIZE], const uint8_t *plain, size_t plain_length,
               uint8_t *sealed) {
    int length = 0;
    require_crypto(EVP_EncryptInit_ex(aead, NULL, NULL, NULL, nonce) &&
                   EVP_EncryptUpdate(aead, sealed, &length, plain, (int)plain_length) &&
                   EVP_EncryptFinal_ex(aead, sealed + plain_length, &length) &&
                   EVP_CIPHER_CTX_ctrl(aead, EVP_CTRL_AEAD_GET_TAG, AEAD_TAG_SIZE, sealed + plain_length));
}

bool aead_open(Aead *aead, const uint8_t nonce[AEAD_NONCE_SIZE], const uint8_t *sealed, size_t plain_length,
               uint8_t *plain) {
    int length = 0;
    require_crypto(EVP_DecryptInit_ex(aead, NULL, NULL, NULL, nonce) &&
                   EVP_CIPHER_CTX_ctrl(aead, EVP_CTRL_AEAD_SET_TAG, AEAD_TAG_SIZE, (void *)(sealed + plain_length)) &&
                   EVP_DecryptUpdate(aead, plain, &length, sealed, (int)plain_length));
    return EVP_DecryptFinal_ex(aead, plain + plain_length, &length) > 0;
}
