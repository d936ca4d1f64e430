#include "common/spec/age_keys.h"

#include "common/base/text.h"

#include <ctype.h>

// Bech32 (BIP 173) of exactly 32 bytes: 52 groups of five bits, then six of checksum.
enum { DATA_GROUPS = 52, CHECKSUM_GROUPS = 6, GROUPS = DATA_GROUPS + CHECKSUM_GROUPS };
static const char ALPHABET[] = "qpzry9x8gf2tvdw0s3jn54khce6mua7l";
static const char RECIPIENT_PREFIX[] = "age";
static const char IDENTITY_PREFIX[] = "AGE-SECRET-KEY-";

static uint32_t checksum_step(uint32_t state, uint32_t group) {
    static const uint32_t GENERATOR[] = {0x3b6a57b2, 0x26508e6d, 0x1ea119fa, 0x3d4233dd, 0x2a1462b3};
    uint32_t next = (state & 0x1ffffff) << 5 ^ group;
    for (size_t i = 0; i < LENGTH(GENERATOR); i++) next ^= (state >> (25 + i) & 1) * GENERATOR[i];
    return next;
}

// The result takes the case of the prefix.
static char *encode(const char *prefix, const AgeKey *key) {
    uint8_t groups[GROUPS] = {0};
    for (size_t bit = 0; bit < 8 * sizeof key->bytes; bit++)
        groups[bit / 5] |= (uint8_t)((key->bytes[bit / 8] >> (7 - bit % 8) & 1) << (4 - bit % 5));
    uint32_t checksum = 1;
    for (const char *at = prefix; *at; at++) checksum = checksum_step(checksum, (uint32_t)tolower(*at) >> 5);
    checksum = checksum_step(checksum, 0);
    for (const char *at = prefix; *at; at++) checksum = checksum_step(checksum, (uint32_t)tolower(*at) & 31);
    for (size_t i = 0; i < GROUPS; i++) checksum = checksum_step(checksum, groups[i]);
    for (size_t i = 0; i < CHECKSUM_GROUPS; i++) groups[GROUPS - 1 - i] = (checksum ^ 1) >> (5 * i) & 31;
    char *text = text_format("%s1%*s", prefix, GROUPS, "");
    for (size_t i = 0; i < GROUPS; i++)
        text[strlen(prefix) + 1 + i] = (char)(isupper(*prefix) ? toupper(ALPHABET[groups[i]]) : ALPHABET[groups[i]]);
    explicit_bzero(groups, sizeof groups);
    return text;
}

static bool decode(const char *prefix, const char *text, AgeKey *key) {
    if (strlen(text) != strlen(prefix) + 1 + GROUPS) return false;
    *key = (AgeKey){0};
    for (size_t bit = 0; bit < 8 * sizeof key->bytes; bit++) {
        const char *digit = strchr(ALPHABET, tolower((uint8_t)text[strlen(prefix) + 1 + bit / 5]));
        if (!digit) return false;
        key->bytes[bit / 8] |= (uint8_t)(((digit - ALPHABET) >> (4 - bit % 5) & 1) << (7 - bit % 8));
    }
    // Encoding again checks the prefix, the case, the padding and the checksum at once.
    auto_secret char *canonical = encode(prefix, key);
    return text_equal(canonical, text);
}

static Error *post_quantum_error(void) {
    return FAIL(REASON_UNSUPPORTED_KEY, "Use an X25519 key, as holdfast keygen makes.",
                "post-quantum age keys (mlkem768x25519) are not supported");
}

Error *age_recipient_parse(const char *text, AgeKey *key) {
    if (decode(RECIPIENT_PREFIX, text, key)) return NULL;
    if (text_starts_with(text, "age1pq1")) return post_quantum_error();
    if (text_starts_with(text, IDENTITY_PREFIX))
        return FAIL(REASON_INVALID_KEY, "Use the public key, which starts with age1, and keep this one secret.",
                    "this is a private key");
    return FAIL(REASON_INVALID_KEY, "Copy the public key again: it has 62 characters and starts with age1.",
                "not a valid age public key (a typing error breaks its checksum)");
}

Error *age_identity_parse(const char *text, AgeKey *key) {
    if (decode(IDENTITY_PREFIX, text, key)) return NULL;
    if (text_starts_with(text, "AGE-SECRET-KEY-PQ-")) return post_quantum_error();
    return FAIL(REASON_INVALID_KEY,
                "An identity is the line that starts with AGE-SECRET-KEY-1, as holdfast keygen prints it.", "%s",
                text_starts_with(text, "age1") ? "this is a public key" : "not a valid age identity");
}

char *age_recipient_format(const AgeKey *key) {
    return encode(RECIPIENT_PREFIX, key);
}

char *age_identity_format(const AgeKey *key) {
    return encode(IDENTITY_PREFIX, key);
}
