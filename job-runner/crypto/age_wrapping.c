#include "job-runner/crypto/age_wrapping.h"

#include "job-runner/crypto/age_ssh.h"

enum { SCRYPT_SALT_SIZE = 16, SCRYPT_MOST_LOG_COST = 22 };
#define SCRYPT_LABEL "age-encryption.org/v1/scrypt"

static AgeKey x25519_wrapping_key(const AgeKey *shared, const AgeKey *share, const AgeKey *recipient) {
    AgeKey salt[] = {*share, *recipient};
    return hkdf_sha256(shared, sizeof *shared, salt, sizeof salt, "age-encryption.org/v1/X25519");
}

Error *stanza_wrap(const char *recipient, const FileKey *key, Stanza *stanza) {
    if (text_starts_with(recipient, "ssh-")) return ssh_stanza_wrap(recipient, key, stanza);
    AgeKey peer;
    TRY(age_recipient_parse(recipient, &peer));
    auto_key AgeKey ephemeral = {0};
    auto_key AgeKey shared = {0};
    random_fill(&ephemeral, sizeof ephemeral);
    if (!x25519_shared(&ephemeral, &peer, &shared))
        return FAIL(REASON_INVALID_KEY, "Make a new key with holdfast keygen.",
                    "recipient %s is a low-order point, which protects nothing", recipient);
    AgeKey share = x25519_public(&ephemeral);
    auto_key AgeKey wrapping = x25519_wrapping_key(&shared, &share, &peer);
    strings_add(&stanza->arguments, "X25519");
    strings_take(&stanza->arguments, base64_encode(&share, sizeof share, false));
    stanza_seal_body(&wrapping, key, stanza);
    return NULL;
}

static Error *unwrap_x25519(const Stanza *stanza, const Keyring *keyring, FileKey *key, bool *opened) {
    auto_buffer Buffer decoded = {0};
    if (stanza->arguments.count != 2 || !base64_decode(stanza->arguments.items[1], false, &decoded) ||
        decoded.length != sizeof(AgeKey) || stanza->body.length != WRAPPED_KEY_SIZE)
        return MALFORMED_HEADER("bad X25519 stanza");
    const AgeKey *share = (const AgeKey *)decoded.data;
    VECTOR_EACH(identity, &keyring->identities) {
        auto_key AgeKey shared = {0};
        if (!x25519_shared(identity, share, &shared)) return MALFORMED_HEADER("the X25519 share is a low-order point");
        AgeKey recipient = x25519_public(identity);
        auto_key AgeKey wrapping = x25519_wrapping_key(&shared, share, &recipient);
        if ((*opened = stanza_open_body(&wrapping, stanza, key))) break;
    }
    return NULL;
}

static Error *stretch(const char *passphrase, const Buffer *salt, int log_cost, AgeKey *wrapping) {
    return scrypt_key(passphrase, salt->data, salt->length, log_cost, wrapping)
               ? NULL
               : error_new(REASON_OUT_OF_MEMORY, "scrypt needs %s of memory for this file",
                           size_label(KIB << log_cost).text);
}

Error *stanza_wrap_passphrase(const char *passphrase, int log_cost, const FileKey *key, Stanza *stanza) {
    uint8_t random[SCRYPT_SALT_SIZE];
    random_fill(random, sizeof random);
    auto_buffer Buffer salt = {0};
    buffer_add(&salt, SCRYPT_LABEL);
    buffer_append(&salt, random, sizeof random);
    auto_key AgeKey wrapping = {0};
    TRY(stretch(passphrase, &salt, log_cost, &wrapping));
    strings_add(&stanza->arguments, "scrypt");
    strings_take(&stanza->arguments, base64_encode(random, sizeof random, false));
    strings_take(&stanza->arguments, text_format("%d", log_cost));
    stanza_seal_body(&wrapping, key, stanza);
    return NULL;
}

static Error *unwrap_scrypt(const Stanza *stanza, const Keyring *keyring, FileKey *key, bool *opened) {
    char *const *arguments = stanza->arguments.items;
    auto_buffer Buffer salt = {0};
    buffer_add(&salt, SCRYPT_LABEL);
    int64_t log_cost = 0;
    if (stanza->arguments.count != 3 || !base64_decode(arguments[1], false, &salt) ||
        salt.length != strlen(SCRYPT_LABEL) + SCRYPT_SALT_SIZE || stanza->body.length != WRAPPED_KEY_SIZE ||
        *arguments[2] < '1' || !text_to_integer(arguments[2], &log_cost))
        return MALFORMED_HEADER("bad scrypt stanza");
    if (log_cost > SCRYPT_MOST_LOG_COST) return MALFORMED_HEADER("the scrypt work factor is above 22");
    if (!keyring->passphrase) return NULL;
    auto_key AgeKey wrapping = {0};
    TRY(stretch(keyring->passphrase, &salt, (int)log_cost, &wrapping));
    *opened = stanza_open_body(&wrapping, stanza, key);
    return NULL;
}

static Error *no_match(const Stanzas *stanzas) {
    const char *type = stanzas->items[0].arguments.items[0];
    if (text_equal(type, "scrypt"))
        return FAIL(REASON_WRONG_KEY, "Give the passphrase that it was written with.",
                    "the passphrase is wrong or missing");
    if (text_starts_with(type, "mlkem"))
        return FAIL(REASON_WRONG_KEY, "Decrypt it with age 1.3 or later.",
                    "the file is for a post-quantum key (mlkem768x25519), which is not supported");
    return FAIL(REASON_WRONG_KEY, "Use the identity whose public key was a recipient when it was written.",
                "no identity matches the file's recipients");
}

Error *stanzas_unwrap(const Stanzas *stanzas, const Keyring *keyring, FileKey *key) {
    VECTOR_EACH(stanza, stanzas) {
        if (stanzas->count > 1 && text_equal(stanza->arguments.items[0], "scrypt"))
            return MALFORMED_HEADER("an scrypt stanza must be the only one");
    }
    VECTOR_EACH(stanza, stanzas) {
        bool opened = false;
        if (text_equal(stanza->arguments.items[0], "X25519")) TRY(unwrap_x25519(stanza, keyring, key, &opened));
        if (text_equal(stanza->arguments.items[0], "scrypt")) TRY(unwrap_scrypt(stanza, keyring, key, &opened));
        if (text_equal(stanza->arguments.items[0], "ssh-rsa") || text_equal(stanza->arguments.items[0], "ssh-ed25519"))
            TRY(ssh_stanza_unwrap(stanza, keyring, key, &opened));
        if (opened) return NULL;
    }
    return no_match(stanzas);
}
