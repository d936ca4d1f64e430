#include "common/base/encoding.h"

#include "common/base/text.h"

#include <ctype.h>
#include <endian.h>
#include <openssl/err.h>
#include <openssl/evp.h>
#include <openssl/hmac.h>
#include <openssl/rand.h>
#include <unistd.h>

void require_crypto(bool succeeded) {
    if (succeeded) return;
    fputs("holdfast: OpenSSL failed\n", stderr);
    ERR_print_errors_fp(stderr);
    _exit(1);
}

HexDigest sha256_hex(const void *data, size_t length) {
    uint8_t digest[SHA256_SIZE];
    require_crypto(EVP_Digest(data, length, digest, NULL, EVP_sha256(), NULL));
    HexDigest hex;
    hex_encode(digest, sizeof digest, hex.text);
    return hex;
}

void hmac_sha256(const void *key, size_t key_length, const void *data, size_t length, uint8_t out[SHA256_SIZE]) {
    require_crypto(HMAC(EVP_sha256(), key, (int)key_length, data, length, out, NULL) != NULL);
}

uint64_t stable_hash(const char *text) {
    HexDigest hex = sha256_hex(text, strlen(text));
    hex.text[16] = '\0';
    return strtoull(hex.text, NULL, 16);
}

uint32_t little_endian_32(const void *bytes) {
    uint32_t value = 0;
    memcpy(&value, bytes, sizeof value);
    return le32toh(value);
}

void random_fill(void *out, size_t length) {
    require_crypto(RAND_bytes(out, (int)length) == 1);
}

char *random_hex(size_t bytes) {
    auto_free uint8_t *raw = allocate(bytes);
    random_fill(raw, bytes);
    char *text = allocate(2 * bytes + 1);
    hex_encode(raw, bytes, text);
    return text;
}

char *base64_encode(const void *data, size_t length, bool padded) {
    char *text = allocate((length + 2) / 3 * 4 + 1);
    EVP_EncodeBlock((uint8_t *)text, data, (int)length);
    if (!padded) text[strcspn(text, "=")] = '\0';
    return text;
}

bool base64_decode(const char *text, bool padded, Buffer *out) {
    size_t digits = strcspn(text, "=");
    auto_secret char *whole = text_format("%.*s%.*s", (int)digits, text, (int)((4 - digits % 4) % 4), "===");
    auto_free uint8_t *bytes = allocate(strlen(whole) + 1);
    size_t length = digits * 3 / 4;
    if (EVP_DecodeBlock(bytes, (uint8_t *)whole, (int)strlen(whole)) < 0) return false;
    // OpenSSL forgives spaces and stray bits; encoding again does not.
    auto_secret char *canonical = base64_encode(bytes, length, padded);
    bool valid = text_equal(canonical, text);
    if (valid) buffer_append(out, bytes, length);
    explicit_bzero(bytes, length);
    return valid;
}

char *percent_encode(const char *text, const char *also_bare) {
    Buffer out = {0};
    for (; *text; text++) {
        if (isalnum((uint8_t)*text) || strchr("-._~", *text) || strchr(also_bare, *text))
            buffer_append(&out, text, 1);
        else
            buffer_format(&out, "%%%02X", (uint8_t)*text);
    }
    return buffer_take(&out);
}

char *percent_decode(const char *text) {
    Buffer out = {0};
    for (; *text; text++) {
        char byte = *text;
        if (byte == '%' && isxdigit((uint8_t)text[1]) && isxdigit((uint8_t)text[2])) {
            byte = (char)strtol((char[]){text[1], text[2], '\0'}, NULL, 16);
            text += 2;
        }
        buffer_append(&out, &byte, 1);
    }
    return buffer_take(&out);
}

char *text_escape_markup(const char *text) {
    char *escaped = allocate(strlen(text) * strlen("&amp;") + 1), *end = escaped;
    for (; *text; text++)
        end = stpcpy(end, *text == '&' ? "&amp;" : *text == '<' ? "&lt;" : *text == '>' ? "&gt;" : (char[]){*text, 0});
    return escaped;
}
