// age's ssh-rsa and ssh-ed25519 stanzas.
#pragma once

#include "job-runner/crypto/age_stanza.h"

Error *ssh_stanza_wrap(const char *recipient, const FileKey *key, Stanza *stanza) MUST_USE;
Error *ssh_stanza_unwrap(const Stanza *stanza, const Keyring *keyring, FileKey *key, bool *opened) MUST_USE;
