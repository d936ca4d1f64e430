// OpenPGP as stream filters, through RNP: in our own process, so there is no agent, key ring or program to carry along.
#pragma once

#include "common/base/text.h"
#include "job-runner/crypto/keyring.h"
#include "job-runner/stream/sink.h"

// Gives the fingerprints of the armored keys, and fails if any of them cannot be encrypted to today.
Error *gpg_check_public_keys(const char *public_keys, Strings *fingerprints) MUST_USE;

// Each puts its filter in front of `*chain`. The cipher is AES-256.
Error *gpg_passphrase_sink(const char *passphrase, Sink **chain) MUST_USE;
// By the finish, `*key` opens what was written. It must stay in place until then, and is the caller's to wipe.
Error *gpg_public_keys_sink(const char *public_keys, FileKey *key, Sink **chain) MUST_USE;
// OpenPGP has one check, at the very end: nothing that this passes on is authentic before the finish.
Error *gpg_decrypt_sink(const Keyring *keyring, Sink **chain) MUST_USE;

#define GPG_ARMOR_BEGIN "-----BEGIN PGP MESSAGE"
