// The way between a dump's plain bytes and an artifact's stored ones: compression, then encryption.
#pragma once

#include "common/types/generated/manifest.h"
#include "job-runner/backup/manifest.h"
#include "job-runner/crypto/keyring.h"

// Starts a manifest entry: name, format, compression, encryption and file, as `spec` asks.
ManifestEntry codec_describe(const ScheduleSpec *spec, const char *name, const char *format);
ManifestEntry codec_describe_raw(const ManifestEntry *artifact); // the entry of the same dump, stored with neither

typedef struct {
    Measure plain, stored; // whole once the sink is finished
    FileKey key;           // for the caller to wipe
} Encoding;

// Fails on a key that cannot be used. Gives what the manifest says of the keys; `keys` is optional.
Error *codec_check_keys(const ScheduleSpec *spec, const Secrets *secrets, Strings *keys) MUST_USE;
// Adds the spec's own passphrase, if it has one and the keyring has none.
Error *codec_add_passphrase(const ScheduleSpec *spec, const Secrets *secrets, Keyring *keyring) MUST_USE;
// These put their filters in front of `*chain`, which stays the caller's to free.
Error *codec_encode(const ScheduleSpec *spec, const Secrets *secrets, Encoding *encoding, Sink **chain) MUST_USE;
void codec_compress(const ScheduleSpec *spec, Sink **chain);
Error *codec_decode(Compression compression, Encryption encryption, const Keyring *keyring, Sink **chain) MUST_USE;

// Downloads an artifact into `plain`, which it takes and which may be NULL. `plain` is finished only if the stored and
// the plain bytes both match the manifest. With no keyring, it gets the stored bytes.
Error *artifact_read(Store *store, const char *folder, const ManifestEntry *artifact, const Keyring *keyring,
                     Sink *plain) MUST_USE;
