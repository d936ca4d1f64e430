// Whatever can open a backup. Zeroed is empty.
#pragma once

#include "common/base/text.h"
#include "common/spec/age_keys.h"

#include <openssl/types.h>

// The key of one file. While the runner holds it, it can read its own upload back with no private key.
typedef struct {
    uint8_t bytes[16];      // age's file key, or the password of gpg_packet
    uint8_t gpg_packet[64]; // OpenPGP's session key, wrapped; see gpg_session.h
    size_t gpg_packet_size;
} FileKey;
void file_key_wipe(FileKey *key);

typedef struct {
    VECTOR(AgeKey) identities;
    VECTOR(EVP_PKEY *) ssh_identities;
    Strings gpg_keys;        // armored
    char *passphrase;        // of the backup, or of a private key
    const FileKey *file_key; // borrowed; used in place of the rest
} Keyring;

// Takes the text of an age identity file, an SSH private key or armored GPG secret keys. `origin` names it in errors.
// Set the passphrase first, for an SSH key that has one.
Error *keyring_add_identities(Keyring *keyring, const char *text, const char *origin) MUST_USE;
void keyring_set_passphrase(Keyring *keyring, const char *text); // to its first line
bool keyring_is_empty(const Keyring *keyring);
void keyring_free(Keyring *keyring); // wipes
#define auto_keyring CLEANUP(keyring_free)
