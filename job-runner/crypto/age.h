// age v1 as stream filters.
#pragma once

#include "common/base/text.h"
#include "job-runner/crypto/keyring.h"
#include "job-runner/stream/sink.h"

typedef struct {
    const Strings *keys;
    const char *passphrase; // in place of the keys
    int work_factor;
} AgeRecipients;

// Makes a fresh file key, leaves it in `*key` for the caller to wipe, and gives the header that wraps it.
Error *age_prepare(const AgeRecipients *recipients, FileKey *key, Buffer *header) MUST_USE;
Sink *age_encrypt_sink(const FileKey *key, const Buffer *header, Sink *next);
// Passes on only chunks that are authentic; only the finish shows that none is missing. Borrows `keyring`.
Sink *age_decrypt_sink(const Keyring *keyring, Sink *next);

#define AGE_ARMOR_BEGIN "-----BEGIN AGE ENCRYPTED FILE-----"
Sink *age_dearmor_sink(Sink *next);
