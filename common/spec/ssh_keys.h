// SSH public keys as age recipients. They live here because the controller checks recipients too.
#pragma once

#include "common/base/buffer.h"
#include "common/base/error.h"

// A view into SSH's wire format, which is a run of strings, each after its length.
typedef struct {
    const uint8_t *data;
    size_t length;
} Wire;
bool wire_next(Wire *rest, Wire *field);
bool wire_is(Wire field, const char *text);
void wire_add(Buffer *out, const void *data, size_t length);

typedef struct {
    Buffer encoded; // the whole key in the wire format
    bool rsa;
    Wire point;             // ssh-ed25519
    Wire exponent, modulus; // ssh-rsa
} SshRecipient;

Error *ssh_recipient_parse(const char *line, SshRecipient *key) MUST_USE; // a line of authorized_keys
void ssh_recipient_free(SshRecipient *key);
Error *recipient_check(const char *text) MUST_USE; // of any kind
