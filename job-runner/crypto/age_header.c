#include "job-runner/crypto/age_header.h"

#include "job-runner/crypto/age_wrapping.h"
#include "job-runner/crypto/primitives.h"

#include <openssl/crypto.h>

enum { BODY_COLUMNS = 64, STANZA_LIMIT = 1024 };

static void header_mac(const FileKey *key, const char *text, size_t length, uint8_t mac[SHA256_SIZE]) {
    auto_key AgeKey mac_key = hkdf_sha256(key->bytes, sizeof key->bytes, NULL, 0, "header");
    hmac_sha256(&mac_key, sizeof mac_key, text, length, mac);
}

void age_header_write(const Stanzas *stanzas, const FileKey *key, Buffer *out) {
    buffer_add(out, AGE_VERSION_LINE);
    VECTOR_EACH(stanza, stanzas) {
        auto_free char *arguments = strings_join(&stanza->arguments, " ");
        auto_free char *body = base64_encode(stanza->body.data, stanza->body.length, false);
        buffer_format(out, "-> %s\n", arguments);
        // "<=": a body ends with a short line, even if that is empty.
        for (size_t at = 0; at <= strlen(body); at += BODY_COLUMNS)
            buffer_format(out, "%.*s\n", BODY_COLUMNS, body + at);
    }
    buffer_add(out, "---");
    uint8_t mac[SHA256_SIZE];
    header_mac(key, out->data, out->length, mac);
    auto_free char *encoded = base64_encode(mac, sizeof mac, false);
    buffer_format(out, " %s\n", encoded);
}

static Error *parse_stanza(char *arguments, char **rest, Stanza *stanza) {
    while (arguments) {
        const char *argument = strsep(&arguments, " ");
        if (!*argument) return MALFORMED_HEADER("a stanza has an empty argument");
        strings_add(&stanza->arguments, argument);
    }
    for (;;) {
        const char *line = strsep(rest, "\n");
        if (!line || strlen(line) > BODY_COLUMNS || !base64_decode(line, false, &stanza->body))
            return MALFORMED_HEADER("bad stanza body");
        if (strlen(line) < BODY_COLUMNS) return NULL;
    }
}

Error *age_header_open(const Buffer *header, const Keyring *keyring, FileKey *key) {
    for (size_t i = 0; i < header->length; i++)
        if (header->data[i] != '\n' && (header->data[i] < ' ' || header->data[i] > '~'))
            return MALFORMED_HEADER("it is not printable ASCII");
    if (!text_starts_with(header->data, AGE_VERSION_LINE)) return MALFORMED_HEADER("unknown version");
    auto_free char *copy = text_copy(header->data);
    char *rest = copy + strlen(AGE_VERSION_LINE), *line = NULL;
    CLEANUP(stanzas_free) Stanzas stanzas = {0};
    while (text_starts_with(line = strsep(&rest, "\n"), "-> ")) {
        if (stanzas.count == STANZA_LIMIT) return MALFORMED_HEADER("more than 1024 stanzas");
        TRY(parse_stanza(line + 3, &rest, VECTOR_ADD(&stanzas)));
    }
    auto_buffer Buffer stated = {0};
    if (!stanzas.count || !text_starts_with(line, "--- ") || !base64_decode(line + 4, false, &stated) ||
        stated.length != SHA256_SIZE)
        return MALFORMED_HEADER("expected a stanza or the MAC");
    if (keyring->file_key)
        *key = *keyring->file_key;
    else
        TRY(stanzas_unwrap(&stanzas, keyring, key));
    uint8_t mac[SHA256_SIZE];
    header_mac(key, header->data, (size_t)(line - copy) + 3, mac);
    if (CRYPTO_memcmp(mac, stated.data, sizeof mac) != 0)
        return error_new(REASON_HEADER_ALTERED, "the age header's MAC does not match");
    return NULL;
}
