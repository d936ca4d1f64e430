#include "job-runner/backup/codec.h"

#include "job-runner/crypto/age.h"
#include "job-runner/crypto/gpg.h"
#include "job-runner/import/import.h"
#include "job-runner/report/progress.h"
#include "job-runner/stream/compress.h"

typedef struct {
    const char *name, *suffix;
    Sink *(*compress)(CompressionOptions options, Sink *next);
    Sink *(*decompress)(Sink *next);
} Compression;

static const Compression COMPRESSIONS[] = {{"zstd", ".zst", zstd_compress_sink, zstd_decompress_sink},
                                           {"gzip", ".gz", gzip_compress_sink, gzip_decompress_sink},
                                           {"none", "", NULL, NULL}};

static const Compression *compression_named(const char *name) {
    for (size_t i = 0; i < LENGTH(COMPRESSIONS); i++)
        if (text_equal(name, COMPRESSIONS[i].name)) return &COMPRESSIONS[i];
    return NULL;
}

bool codec_is_encrypted(const Json *artifact) {
    return !json_is(artifact, "encryption", "none");
}

char *codec_file_name(const Json *artifact) {
    const Compression *compression = compression_named(json_text(artifact, "compression"));
    const char *suffix = json_is(artifact, "encryption", "age")   ? ".age"
                         : json_is(artifact, "encryption", "gpg") ? ".gpg"
                                                                  : "";
    if (!compression || (!*suffix && codec_is_encrypted(artifact))) return NULL;
    auto_free char *plain = artifact_plain_name(json_text(artifact, "name"), json_text(artifact, "format"));
    return text_format("%s%s%s", plain, compression->suffix, suffix);
}

static Json *with_file_name(Json *artifact) {
    auto_free char *file = codec_file_name(artifact);
    json_set_string(artifact, "file", file);
    return artifact;
}

Json *codec_describe(const Json *spec, const char *name, const char *format) {
    return with_file_name(json_build("{'name':%s,'format':%s,'compression':%s,'encryption':%s}", name, format,
                                     json_text(spec, "compression.algorithm"),
                                     json_first(json_get(spec, "encryption"))->string));
}

Json *codec_describe_raw(const Json *artifact) {
    Json *raw = json_copy(artifact);
    Measure plain = artifact_plain_measure(artifact);
    json_set_string(raw, "compression", "none");
    artifact_set_measures(raw, &plain, &plain);
    return with_file_name(raw);
}

// A final newline is dropped, as age and gpg drop it from a file, so that the same file opens the backup there.
static Error *read_passphrase(const Json *spec, const Secrets *secrets, char **passphrase) {
    TRY(secrets_value(secrets, json_first(json_get(spec, "encryption")), "passphrase", passphrase));
    if (!*passphrase) return NULL;
    const char *start = text_past_mark(*passphrase);
    memmove(*passphrase, start, strlen(start) + 1);
    char *end = *passphrase + strcspn(*passphrase, "\r\n");
    if (end == *passphrase || end[strspn(end, "\r\n")] || end - *passphrase > 250)
        return FAIL(ERROR_INVALID, "InvalidKey", "Store a long, random passphrase.",
                    "passphraseSecretRef: the passphrase must be one line of 1 to 250 bytes");
    *end = '\0';
    return NULL;
}

Error *codec_add_passphrase(const Json *spec, const Secrets *secrets, Keyring *keyring) {
    return keyring->passphrase ? NULL : read_passphrase(spec, secrets, &keyring->passphrase);
}

Error *codec_check_keys(const Json *spec, const Secrets *secrets, Json **keys) {
    auto_strings Strings names = json_strings(json_get(spec, "encryption.age.recipients"));
    CLEANUP(file_key_wipe) FileKey key = {0};
    auto_buffer Buffer header = {0};
    auto_secret char *passphrase = NULL;
    auto_free char *public_keys = NULL;
    TRY(read_passphrase(spec, secrets, &passphrase));
    // Anyone could open such a backup.
    if (text_contains(passphrase, FILL_IN))
        return FAIL(ERROR_INVALID, "InvalidKey", "Put the real passphrase into the Secret.",
                    "passphraseSecretRef: the passphrase still has the placeholder that the import left in it");
    TRY(secrets_setting(secrets, json_get(spec, "encryption.gpg"), "publicKey", &public_keys));
    if (names.count)
        TRY(error_context(age_prepare(&(AgeRecipients){.keys = &names}, &key, &header), "spec.encryption.age"));
    if (public_keys) TRY(error_context(gpg_check_public_keys(public_keys, &names), "spec.encryption.gpg.publicKey"));
    // Only where it is kept: a hash of the passphrase would help a guesser.
    const Json *reference = json_get(json_first(json_get(spec, "encryption")), "passphraseSecretRef");
    if (passphrase)
        strings_take(&names,
                     text_format("passphrase:%s/%s", json_text(reference, "name"), json_text(reference, "key")));
    if (keys) *keys = json_from_strings(&names);
    return NULL;
}

static Error *add_encryption(const Json *spec, const Secrets *secrets, FileKey *key, Sink **chain) {
    auto_secret char *passphrase = NULL;
    TRY(read_passphrase(spec, secrets, &passphrase));
    if (json_get(spec, "encryption.gpg")) {
        auto_free char *public_keys = NULL;
        TRY(secrets_setting(secrets, json_get(spec, "encryption.gpg"), "publicKey", &public_keys));
        return public_keys ? gpg_public_keys_sink(public_keys, key, chain) : gpg_passphrase_sink(passphrase, chain);
    }
    if (!json_get(spec, "encryption.age")) return NULL;
    auto_strings Strings keys = json_strings(json_get(spec, "encryption.age.recipients"));
    auto_buffer Buffer header = {0};
    TRY(age_prepare(&(AgeRecipients){&keys, passphrase, (int)json_integer(spec, "encryption.age.workFactor")}, key,
                    &header));
    *chain = age_encrypt_sink(key, &header, *chain);
    return NULL;
}

void codec_compress(const Json *spec, Sink **chain) {
    const Compression *compression = compression_named(json_text(spec, "compression.algorithm"));
    if (compression && compression->compress)
        *chain = compression->compress(
            (CompressionOptions){(int)json_integer(spec, "compression.level"), !json_get(spec, "encryption.none")},
            *chain);
}

Error *codec_encode(const Json *spec, const Secrets *secrets, Encoding *encoding, Sink **chain) {
    *chain = measuring_sink(&encoding->stored, *chain);
    TRY(add_encryption(spec, secrets, &encoding->key, chain));
    *chain = queue_sink(*chain);
    codec_compress(spec, chain);
    return NULL;
}

Error *artifact_read(Store *store, const char *folder, const Json *artifact, const Keyring *keyring, Sink *plain) {
    auto_sink Sink *chain = plain;
    Measure plain_measure = artifact_plain_measure(artifact), stored_measure = artifact_stored_measure(artifact);
    const Compression *compression = compression_named(json_text(artifact, "compression"));
    if (keyring) {
        chain = checking_sink(&plain_measure, "the dump", holdback_sink(chain));
        if (compression && compression->decompress) chain = compression->decompress(chain);
        if (json_is(artifact, "encryption", "age")) chain = age_decrypt_sink(keyring, chain);
        if (json_is(artifact, "encryption", "gpg")) TRY(gpg_decrypt_sink(keyring, &chain));
    }
    chain = progress_sink(checking_sink(&stored_measure, "the stored object", chain));
    auto_free char *key = text_format("%s/%s", folder, json_text(artifact, "file"));
    return error_context(store_download(store, key, stored_measure.size, chain), "%s", json_text(artifact, "file"));
}
