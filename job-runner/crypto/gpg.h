// OpenPGP as stream filters, through RNP: in our own process, so there is no agent, key ring or program to carry along.
#pragma once

#include "common/base/text.h"
#include "job-runner/crypto/keyring.h"
#include "job-runner/stream/sink.h"

// Gives the fingerprints of the armored keys, and fails if any of them cannot be encrypted to today.
Error *gpg_check_public_keys(const char *public_keys, Strings *fingerprints) MUST_USE;
// AES-256, to `public_keys` or else with `passphrase`. Both put their filter in front of `*chain`.
Error *gpg_encrypt_sink(const char *public_keys, const char *passphrase, Sink **chain) MUST_USE;
// OpenPGP has one check, at the very end: nothing that this passes on is authentic before the finish.
Error *gpg_decrypt_sink(const Keyring *keyring, Sink **chain) MUST_USE;
