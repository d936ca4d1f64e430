// "DBACKED", three bytes of version, the length of the wrapped key, that key under RSA-OAEP with SHA-1, an IV, and then
// AES-256-CBC. Nothing authenticates it: only the metadata's MD5 and the CRC of the gzip inside show damage.
#include "job-runner/legacy/unwrap.h"

#include "job-runner/crypto/primitives.h"

#include <openssl/err.h>
#include <openssl/rsa.h>
#include <strings.h>

enum {
    LENGTH_OFFSET = 10,
    KEY_OFFSET = 14,
    IV_SIZE = 16,
    AES_KEY_SIZE = 32,
    LARGEST_WRAPPED_KEY = 2048,
    BLOCK_SIZE = 64 * 1024
};
#define DAMAGED(what) FAIL(REASON_BACKUP_DAMAGED, "Use another backup.", what)

DEFINE_CLEANUP(EVP_PKEY_CTX, EVP_PKEY_CTX_free)

typedef struct {
    Sink sink;
    const Keyring *keyring;
    Buffer header;
    EVP_CIPHER_CTX *cipher;
    uint8_t output[BLOCK_SIZE + IV_SIZE];
} Dbacked;

static size_t wrapped_size(const Buffer *header) {
    return header->length < KEY_OFFSET ? 0 : little_endian_32(header->data + LENGTH_OFFSET);
}

static Error *open_cipher(Dbacked *self) {
    const uint8_t *wrapped = (const uint8_t *)self->header.data + KEY_OFFSET;
    size_t length = wrapped_size(&self->header);
    VECTOR_EACH(identity, &self->keyring->ssh_identities) {
        CLEANUP(EVP_PKEY_CTX_free_at) EVP_PKEY_CTX *context = require_memory(EVP_PKEY_CTX_new(*identity, NULL));
        uint8_t key[LARGEST_WRAPPED_KEY];
        size_t size = sizeof key;
        bool opened = EVP_PKEY_decrypt_init(context) > 0 &&
                      EVP_PKEY_CTX_set_rsa_padding(context, RSA_PKCS1_OAEP_PADDING) > 0 &&
                      EVP_PKEY_decrypt(context, key, &size, wrapped, length) > 0 && size == AES_KEY_SIZE;
        if (opened)
            require_crypto(EVP_DecryptInit(self->cipher = require_memory(EVP_CIPHER_CTX_new()), EVP_aes_256_cbc(), key,
                                           wrapped + length));
        explicit_bzero(key, sizeof key);
        ERR_clear_error();
        if (opened) return NULL;
    }
    return FAIL(REASON_WRONG_KEY, "Give dbacked_private_key.pem as the identity, with its passphrase.",
                "no RSA key opens this DBacked file");
}

static Error *dbacked_write(Sink *sink, const uint8_t *data, size_t length) {
    Dbacked *self = (Dbacked *)sink;
    for (; length && !self->cipher; length--) {
        buffer_append(&self->header, data++, 1);
        if (wrapped_size(&self->header) > LARGEST_WRAPPED_KEY) return DAMAGED("the DBacked header is not valid");
        if (self->header.length == KEY_OFFSET + wrapped_size(&self->header) + IV_SIZE) TRY(open_cipher(self));
    }
    for (size_t done = 0; done < length; done += BLOCK_SIZE) {
        int count = 0;
        require_crypto(EVP_DecryptUpdate(self->cipher, self->output, &count, data + done,
                                         (int)smaller(BLOCK_SIZE, (int64_t)(length - done))));
        TRY(sink_write(sink->next, self->output, (size_t)count));
    }
    return NULL;
}

static Error *dbacked_finish(Sink *sink) {
    Dbacked *self = (Dbacked *)sink;
    int count = 0;
    bool whole = self->cipher && EVP_DecryptFinal(self->cipher, self->output, &count);
    ERR_clear_error();
    return whole ? sink_write(sink->next, self->output, (size_t)count) : DAMAGED("the DBacked file is cut short");
}

static void dbacked_release(Sink *sink) {
    buffer_free(&((Dbacked *)sink)->header);
    EVP_CIPHER_CTX_free(((Dbacked *)sink)->cipher);
}

Sink *dbacked_sink(const Keyring *keyring, Sink *next) {
    Dbacked *self = NEW(Dbacked);
    self->sink = (Sink){.write = dbacked_write, .finish = dbacked_finish, .release = dbacked_release, .next = next};
    self->keyring = keyring;
    return &self->sink;
}

typedef struct {
    Sink sink;
    const char *expected;
    EVP_MD_CTX *digest;
} Md5;

static Error *md5_write(Sink *sink, const uint8_t *data, size_t length) {
    require_crypto(EVP_DigestUpdate(((Md5 *)sink)->digest, data, length));
    return sink_write(sink->next, data, length);
}

static Error *md5_finish(Sink *sink) {
    uint8_t digest[EVP_MAX_MD_SIZE];
    unsigned size = 0;
    HexDigest hex;
    require_crypto(EVP_DigestFinal(((Md5 *)sink)->digest, digest, &size));
    hex_encode(digest, size, hex.text);
    return strcasecmp(hex.text, ((Md5 *)sink)->expected) == 0 ? NULL
                                                              : DAMAGED("its MD5 is not the one in its metadata");
}

static void md5_release(Sink *sink) {
    EVP_MD_CTX_free(((Md5 *)sink)->digest);
}

Sink *md5_checking_sink(const char *expected, Sink *next) {
    Md5 *self = NEW(Md5);
    *self = (Md5){.sink = {.write = md5_write, .finish = md5_finish, .release = md5_release, .next = next},
                  .expected = expected,
                  .digest = require_memory(EVP_MD_CTX_new())};
    require_crypto(EVP_DigestInit(self->digest, EVP_md5()));
    return &self->sink;
}
