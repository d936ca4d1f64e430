// The way between a dump's plain bytes and an artifact's stored ones: compression, then encryption.
#pragma once

#include "job-runner/backup/manifest.h"
#include "job-runner/crypto/keyring.h"

// Starts a manifest entry: name, format, compression, encryption and file, as `spec` asks.
Json *codec_describe(const Json *spec, const char *name, const char *format);
Json *codec_describe_raw(const Json *artifact); // the entry of the same dump, stored with neither
char *codec_file_name(const Json *artifact);    // NULL if it names an unknown compression or encryption
bool codec_is_encrypted(const Json *artifact);

typedef struct {
    Measure plain, stored; // whole once the sink is finished
    FileKey key;           // for the caller to wipe
} Encoding;

// Fails on a key that cannot be used. Gives what the manifest says of the keys; `keys` is optional.
Error *codec_check_keys(const Json *spec, const Secrets *secrets, Json **keys) MUST_USE;
// Adds the spec's own passphrase, if it has one and the keyring has none.
Error *codec_add_passphrase(const Json *spec, const Secrets *secrets, Keyring *keyring) MUST_USE;
// Both put their filters in front of `*chain`, which stays the caller's to free.
Error *codec_encode(const Json *spec, const Secrets *secrets, Encoding *encoding, Sink **chain) MUST_USE;
void codec_compress(const Json *spec, Sink **chain);

// Downloads an artifact into `plain`, which it takes and which may be NULL. `plain` is finished only if the stored and
// the plain bytes both match the manifest. With no keyring, it gets the stored bytes.
Error *artifact_read(Store *store, const char *folder, const Json *artifact, const Keyring *keyring,
                     Sink *plain) MUST_USE;
