#include "job-runner/crypto/keyring.h"

#include "common/base/redact.h"
#include "common/base/text.h"
#include "job-runner/crypto/primitives.h"
#include "job-runner/crypto/ssh_identity.h"

void file_key_wipe(FileKey *key) {
    explicit_bzero(key, sizeof *key);
}

Error *keyring_add_identities(Keyring *keyring, const char *text, const char *origin) {
    if (text_contains(text, "-----BEGIN PGP PRIVATE KEY BLOCK-----")) {
        strings_add(&keyring->gpg_keys, text);
        return NULL;
    }
    if (text_contains(text, " PRIVATE KEY-----")) {
        EVP_PKEY *key = NULL;
        TRY(error_context(ssh_identity_parse(text, keyring->passphrase, &key), "%s", origin));
        *VECTOR_ADD(&keyring->ssh_identities) = key;
        return NULL;
    }
    auto_strings Strings lines = strings_split(text_past_mark(text), "\r\n");
    size_t known = keyring->identities.count;
    VECTOR_EACH(line, &lines) {
        if (!*text_trim(*line) || **line == '#') continue;
        redact_register(*line);
        TRY(error_context(age_identity_parse(*line, VECTOR_ADD(&keyring->identities)), "%s", origin));
    }
    if (keyring->identities.count > known) return NULL;
    return FAIL(REASON_INVALID_KEY, "Use the file that holdfast keygen or age-keygen wrote.", "%s holds no identity",
                origin);
}

void keyring_set_passphrase(Keyring *keyring, const char *text) {
    text = text_past_mark(text);
    keyring->passphrase = text_slice(text, strcspn(text, "\r\n"));
}

bool keyring_is_empty(const Keyring *keyring) {
    return !keyring->identities.count && !keyring->ssh_identities.count && !keyring->gpg_keys.count &&
           !keyring->passphrase && !keyring->file_key;
}

void keyring_free(Keyring *keyring) {
    VECTOR_EACH(identity, &keyring->identities) {
        age_key_wipe(identity);
    }
    free(keyring->identities.items);
    VECTOR_EACH(identity, &keyring->ssh_identities) {
        EVP_PKEY_free(*identity);
    }
    free(keyring->ssh_identities.items);
    strings_free(&keyring->gpg_keys);
    free_secret(keyring->passphrase);
    *keyring = (Keyring){0};
}
