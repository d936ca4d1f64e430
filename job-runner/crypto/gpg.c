#include "job-runner/crypto/gpg.h"

#include "common/base/encoding.h"
#include "job-runner/crypto/gpg_session.h"

#include <rnp/rnp.h>
#include <rnp/rnp_err.h>
#include <stdio.h>
#include <unistd.h>

enum { PASSPHRASE_HASH_BYTES = 65011712 };  // the most that OpenPGP allows, and gpg's own choice
enum { RANDOM_PASSWORD_HASH_BYTES = 1024 }; // the least: 128 random bits need no stretching

typedef struct {
    rnp_ffi_t library;
    char *passphrase;
    bool to_public_keys;
    Buffer prefix; // comes before the input
    int input;
    Sink *output; // borrowed
    Error *output_error;
} Gpg;

static void gpg_close(Gpg *self) {
    rnp_ffi_destroy(self->library);
    free_secret(self->passphrase);
    buffer_free(&self->prefix);
    error_free(self->output_error);
}

static void gpg_open(Gpg *self, const char *passphrase) {
    self->passphrase = passphrase ? text_copy(passphrase) : NULL;
    require_memory(rnp_ffi_create(&self->library, RNP_KEYSTORE_GPG, RNP_KEYSTORE_GPG) == RNP_SUCCESS ? self : NULL);
}

static Error *import_keys(Gpg *self, const char *text, size_t length, uint32_t kinds) {
    rnp_input_t input = NULL;
    rnp_result_t result = rnp_input_from_memory(&input, (const uint8_t *)text, length, false);
    if (result == RNP_SUCCESS) result = rnp_import_keys(self->library, input, kinds, NULL);
    rnp_input_destroy(input);
    return result == RNP_SUCCESS ? NULL
                                 : FAIL(REASON_INVALID_KEY, "Export it with gpg --armor.",
                                        "not a readable OpenPGP key (%s)", rnp_result_to_string(result));
}

// `operation` is optional.
static Error *use_if_primary(Gpg *self, const char *fingerprint, rnp_op_encrypt_t operation, Strings *fingerprints) {
    rnp_key_handle_t key = NULL, encrypting = NULL;
    bool primary = false, expired = false, revoked = false, valid = false;
    rnp_locate_key(self->library, "fingerprint", fingerprint, &key);
    rnp_key_is_primary(key, &primary);
    rnp_key_is_expired(key, &expired);
    rnp_key_is_revoked(key, &revoked);
    if (primary && rnp_key_get_default_key(key, "encrypt", 0, &encrypting) == RNP_SUCCESS)
        rnp_key_is_valid(encrypting, &valid);
    const char *problem = !primary  ? NULL
                          : expired ? "has expired"
                          : revoked ? "is revoked"
                          : !valid  ? "has no valid key for encryption"
                                    : NULL;
    if (primary && !problem && operation && rnp_op_encrypt_add_recipient(operation, encrypting) != RNP_SUCCESS)
        problem = "cannot be encrypted to";
    if (primary) strings_add(fingerprints, fingerprint);
    rnp_key_handle_destroy(encrypting);
    rnp_key_handle_destroy(key);
    return problem ? FAIL(REASON_INVALID_KEY, "Extend or replace the key, and export it again.", "the GPG key %s %s",
                          fingerprint, problem)
                   : NULL;
}

static Error *use_public_keys(Gpg *self, rnp_op_encrypt_t operation, Strings *fingerprints) {
    rnp_identifier_iterator_t keys = NULL;
    require_memory(rnp_identifier_iterator_create(self->library, &keys, "fingerprint") == RNP_SUCCESS ? keys : NULL);
    Error *error = NULL;
    for (const char *fingerprint = NULL;
         !error && rnp_identifier_iterator_next(keys, &fingerprint) == RNP_SUCCESS && fingerprint;)
        error = use_if_primary(self, fingerprint, operation, fingerprints);
    rnp_identifier_iterator_destroy(keys);
    return error || fingerprints->count
               ? error
               : FAIL(REASON_INVALID_KEY, "Export it with gpg --armor --export.", "there is no GPG public key in it");
}

Error *gpg_check_public_keys(const char *public_keys, Strings *fingerprints) {
    if (text_contains(public_keys, "PRIVATE KEY"))
        return FAIL(REASON_INVALID_KEY, "Export the public key alone, with gpg --armor --export.",
                    "this is a private key");
    CLEANUP(gpg_close) Gpg self = {0};
    gpg_open(&self, NULL);
    TRY(import_keys(&self, public_keys, strlen(public_keys), RNP_LOAD_SAVE_PUBLIC_KEYS));
    return use_public_keys(&self, NULL, fingerprints);
}

static bool pull(void *context, void *data, size_t length, size_t *filled) {
    Gpg *self = context;
    *filled = (size_t)smaller((int64_t)length, (int64_t)self->prefix.length);
    memcpy(data, buffer_text(&self->prefix), *filled);
    if (*filled) buffer_drop(&self->prefix, *filled);
    // RNP takes a short read for the end.
    while (*filled < length) {
        ssize_t count = read(self->input, (char *)data + *filled, length - *filled);
        if (count <= 0) return count == 0;
        *filled += (size_t)count;
    }
    return true;
}

static bool push(void *context, const void *data, size_t length) {
    Gpg *self = context;
    if (!self->output_error) self->output_error = sink_write(self->output, data, length);
    return !self->output_error;
}

typedef struct {
    rnp_input_t input;
    rnp_output_t output;
} Ends;

static Ends open_ends(Gpg *self, int descriptor) {
    Ends ends = {0};
    self->input = descriptor;
    bool opened = rnp_input_from_callback(&ends.input, pull, NULL, self) == RNP_SUCCESS &&
                  rnp_output_to_callback(&ends.output, push, NULL, self) == RNP_SUCCESS;
    require_memory(opened ? self : NULL);
    return ends;
}

static void close_ends(Ends *ends) {
    rnp_input_destroy(ends->input);
    rnp_output_destroy(ends->output);
}

static Error *encrypt(int descriptor, void *context) {
    Gpg *self = context;
    CLEANUP(close_ends) Ends ends = open_ends(self, descriptor);
    rnp_op_encrypt_t operation = NULL;
    auto_strings Strings fingerprints = {0};
    size_t hash_bytes = self->to_public_keys ? RANDOM_PASSWORD_HASH_BYTES : PASSPHRASE_HASH_BYTES;
    // No AEAD and no compression: the first is not read by every gpg, and the second has been done.
    bool ready =
        rnp_op_encrypt_create(&operation, self->library, ends.input, ends.output) == RNP_SUCCESS &&
        rnp_op_encrypt_set_cipher(operation, "AES256") == RNP_SUCCESS &&
        rnp_op_encrypt_set_compression(operation, "Uncompressed", 0) == RNP_SUCCESS &&
        rnp_op_encrypt_add_password(operation, self->passphrase, "SHA256", hash_bytes, "AES256") == RNP_SUCCESS;
    Error *error = ready && self->to_public_keys ? use_public_keys(self, operation, &fingerprints) : NULL;
    bool done = ready && !error && rnp_op_encrypt_execute(operation) == RNP_SUCCESS &&
                rnp_output_finish(ends.output) == RNP_SUCCESS;
    rnp_op_encrypt_destroy(operation);
    if (error || self->output_error) return error ? error : error_copy(self->output_error);
    return done ? NULL : error_new(REASON_ENCRYPTION_FAILED, "OpenPGP encryption failed");
}

static bool give_passphrase(rnp_ffi_t library, void *context, rnp_key_handle_t key, const char *purpose, char *out,
                            size_t capacity) {
    (void)library, (void)key, (void)purpose;
    const Gpg *self = context;
    return self->passphrase && (size_t)snprintf(out, capacity, "%s", self->passphrase) < capacity;
}

static Error *decrypt(int descriptor, void *context) {
    Gpg *self = context;
    CLEANUP(close_ends) Ends ends = open_ends(self, descriptor);
    rnp_op_verify_t operation = NULL;
    rnp_ffi_set_pass_provider(self->library, give_passphrase, self);
    rnp_result_t result = rnp_op_verify_create(&operation, self->library, ends.input, ends.output);
    if (result == RNP_SUCCESS) result = rnp_op_verify_set_flags(operation, RNP_VERIFY_IGNORE_SIGS_ON_DECRYPT);
    if (result == RNP_SUCCESS) result = rnp_op_verify_execute(operation);
    bool protected = false;
    if (result == RNP_SUCCESS) rnp_op_verify_get_protection_info(operation, NULL, NULL, &protected);
    if (result == RNP_SUCCESS) result = rnp_output_finish(ends.output);
    rnp_op_verify_destroy(operation);
    if (self->output_error || (result == RNP_SUCCESS && protected)) return error_copy(self->output_error);
    if (result == RNP_ERROR_BAD_PASSWORD || result == RNP_ERROR_NO_SUITABLE_KEY)
        return FAIL(REASON_WRONG_KEY, "Give the passphrase or the private key that it was written for.",
                    "no GPG key or passphrase opens the file");
    return FAIL(REASON_BACKUP_DAMAGED, "Use another copy, or an older backup.",
                "the OpenPGP data is altered, cut or unprotected");
}

// The filter's thread writes to the sink after it. This one stands between, to own the state and to pass on the finish.
static Error *nothing_to_do(void *context) {
    (void)context;
    return NULL;
}

static void release(void *context) {
    gpg_close(context);
    free(context);
}

static Gpg *add_state(const char *passphrase, Sink **chain) {
    Gpg *self = NEW(Gpg);
    gpg_open(self, passphrase);
    self->output = *chain;
    *chain = action_sink(nothing_to_do, release, self);
    (*chain)->next = self->output;
    return self;
}

Error *gpg_passphrase_sink(const char *passphrase, Sink **chain) {
    Gpg *self = add_state(passphrase, chain);
    return reader_sink(encrypt, self, TAKE(*chain), chain);
}

Error *gpg_public_keys_sink(const char *public_keys, FileKey *key, Sink **chain) {
    *key = (FileKey){0};
    random_fill(key->bytes, sizeof key->bytes);
    auto_secret char *password = gpg_session_password(key);
    *chain = gpg_session_sink(key, *chain);
    Gpg *self = add_state(password, chain);
    self->to_public_keys = true;
    TRY(import_keys(self, public_keys, strlen(public_keys), RNP_LOAD_SAVE_PUBLIC_KEYS));
    return reader_sink(encrypt, self, TAKE(*chain), chain);
}

Error *gpg_decrypt_sink(const Keyring *keyring, Sink **chain) {
    const FileKey *session = keyring->file_key && keyring->file_key->gpg_packet_size ? keyring->file_key : NULL;
    auto_secret char *password = session ? gpg_session_password(session) : NULL;
    Gpg *self = add_state(session ? password : keyring->passphrase, chain);
    if (session) buffer_append(&self->prefix, session->gpg_packet, session->gpg_packet_size);
    VECTOR_EACH(key, &keyring->gpg_keys) {
        TRY(import_keys(self, *key, strlen(*key), RNP_LOAD_SAVE_PUBLIC_KEYS | RNP_LOAD_SAVE_SECRET_KEYS));
    }
    return reader_sink(decrypt, self, TAKE(*chain), chain);
}
