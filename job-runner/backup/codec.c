#include "job-runner/backup/codec.h"

#include "job-runner/crypto/age.h"
#include "job-runner/report/progress.h"
#include "job-runner/stream/compress.h"

enum { ZSTD_LEVEL = 1 };

bool codec_is_encrypted(const Json *artifact) {
    return !json_is(artifact, "encryption", "none");
}

char *codec_file_name(const Json *artifact) {
    bool age = json_is(artifact, "encryption", "age");
    if (!json_is(artifact, "compression", "zstd") || (!age && codec_is_encrypted(artifact))) return NULL;
    auto_free char *plain = artifact_plain_name(json_text(artifact, "name"), json_text(artifact, "format"));
    return text_format("%s.zst%s", plain, age ? ".age" : "");
}

Json *codec_describe(const Json *spec, const char *name, const char *format) {
    Json *artifact = json_build("{'name':%s,'format':%s,'compression':'zstd','encryption':%s}", name, format,
                                json_first(json_get(spec, "encryption"))->string);
    auto_free char *file = codec_file_name(artifact);
    json_set_string(artifact, "file", file);
    return artifact;
}

static Error *add_encryption(const Json *spec, FileKey *key, Sink **chain) {
    if (!json_get(spec, "encryption.age")) return NULL;
    auto_strings Strings recipients = json_strings(json_get(spec, "encryption.age.recipients"));
    auto_buffer Buffer header = {0};
    TRY(age_prepare(&recipients, key, &header));
    *chain = age_encrypt_sink(key, &header, *chain);
    return NULL;
}

Error *codec_check_keys(const Json *spec) {
    CLEANUP(file_key_wipe) FileKey key = {0};
    auto_sink Sink *chain = NULL;
    return error_context(add_encryption(spec, &key, &chain), "spec.encryption");
}

Error *codec_encode(const Json *spec, Encoding *encoding, Sink **chain) {
    *chain = measuring_sink(&encoding->stored, *chain);
    TRY(add_encryption(spec, &encoding->key, chain));
    *chain = progress_sink(measuring_sink(&encoding->plain, queue_sink(zstd_compress_sink(ZSTD_LEVEL, *chain))));
    return NULL;
}

Error *artifact_read(Store *store, const char *folder, const Json *artifact, const Keyring *keyring, Sink *plain) {
    auto_sink Sink *chain = plain;
    Measure plain_measure = artifact_plain_measure(artifact), stored_measure = artifact_stored_measure(artifact);
    if (keyring) {
        chain = zstd_decompress_sink(checking_sink(&plain_measure, "the dump", holdback_sink(chain)));
        if (codec_is_encrypted(artifact)) chain = age_decrypt_sink(keyring, chain);
    }
    chain = progress_sink(checking_sink(&stored_measure, "the stored object", chain));
    auto_free char *key = text_format("%s/%s", folder, json_text(artifact, "file"));
    return error_context(store_download(store, key, chain), "%s", json_text(artifact, "file"));
}
