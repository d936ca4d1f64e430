#include "common/spec/ssh_keys.h"

#include "common/base/encoding.h"
#include "common/base/text.h"
#include "common/spec/age_keys.h"

#include <arpa/inet.h>

enum { SMALLEST_MODULUS = 2048 / 8 };

bool wire_next(Wire *rest, Wire *field) {
    uint32_t length = 0;
    if (rest->length < sizeof length) return false;
    memcpy(&length, rest->data, sizeof length);
    length = ntohl(length);
    if (length > rest->length - sizeof length) return false;
    *field = (Wire){rest->data + sizeof length, length};
    *rest = (Wire){field->data + length, rest->length - sizeof length - length};
    return true;
}

bool wire_is(Wire field, const char *text) {
    return field.length == strlen(text) && memcmp(field.data, text, field.length) == 0;
}

void wire_add(Buffer *out, const void *data, size_t length) {
    buffer_append(out, &(uint32_t){htonl((uint32_t)length)}, sizeof(uint32_t));
    buffer_append(out, data, length);
}

Error *ssh_recipient_parse(const char *line, SshRecipient *key) {
    auto_strings Strings words = strings_split(line, " \t\r\n");
    bool valid = words.count >= 2 && base64_decode(words.items[1], true, &key->encoded);
    Wire rest = {(const uint8_t *)buffer_text(&key->encoded), key->encoded.length}, type = {0};
    valid = valid && wire_next(&rest, &type) && wire_is(type, words.items[0]);
    key->rsa = valid && wire_is(type, "ssh-rsa");
    if (key->rsa)
        valid = wire_next(&rest, &key->exponent) && wire_next(&rest, &key->modulus);
    else
        valid = valid && wire_is(type, "ssh-ed25519") && wire_next(&rest, &key->point) &&
                key->point.length == sizeof(AgeKey);
    if (!valid || rest.length)
        return FAIL(REASON_INVALID_KEY, "Copy the whole line of the .pub file.",
                    "not a valid ssh-rsa or ssh-ed25519 public key");
    if (key->rsa && key->modulus.length <= SMALLEST_MODULUS) // a zero byte goes before the number
        return FAIL(REASON_INVALID_KEY, "Use a longer key, or holdfast keygen.", "an RSA key needs at least 2048 bits");
    return NULL;
}

void ssh_recipient_free(SshRecipient *key) {
    buffer_free(&key->encoded);
}

Error *recipient_check(const char *text) {
    CLEANUP(ssh_recipient_free) SshRecipient key = {0};
    return text_starts_with(text, "ssh-") ? ssh_recipient_parse(text, &key) : age_recipient_parse(text, &(AgeKey){0});
}
