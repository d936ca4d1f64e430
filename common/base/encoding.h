// Hashes, randomness and base64, from OpenSSL.
#pragma once

#include "common/base/buffer.h"

enum { SHA256_SIZE = 32 };

typedef struct {
    char text[2 * SHA256_SIZE + 1];
} HexDigest;

HexDigest sha256_hex(const void *data, size_t length);
void hmac_sha256(const void *key, size_t key_length, const void *data, size_t length, uint8_t out[SHA256_SIZE]);
uint64_t stable_hash(const char *text); // the same on every machine and in every release

uint32_t little_endian_32(const void *bytes);
void random_fill(void *out, size_t length);
char *random_hex(size_t bytes);

char *base64_encode(const void *data, size_t length, bool padded);
// Appends to `out`. Accepts only the one spelling that base64_encode gives.
bool base64_decode(const char *text, bool padded, Buffer *out);

// Ends the process if an OpenSSL call that depends on no input failed.
void require_crypto(bool succeeded);

// Leaves A-Za-z0-9-._~ and the characters in `also_bare`.
char *percent_encode(const char *text, const char *also_bare);
char *percent_decode(const char *text);
char *text_escape_markup(const char *text); // &, < and >, for HTML and Slack
