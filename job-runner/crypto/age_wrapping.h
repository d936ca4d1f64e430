// Wraps an age file's key for a recipient of any kind, and finds the stanza that a keyring opens.
#pragma once

#include "job-runner/crypto/age_stanza.h"

Error *stanza_wrap(const char *recipient, const FileKey *key, Stanza *stanza) MUST_USE;
Error *stanza_wrap_passphrase(const char *passphrase, int log_cost, const FileKey *key, Stanza *stanza) MUST_USE;
Error *stanzas_unwrap(const Stanzas *stanzas, const Keyring *keyring, FileKey *key) MUST_USE;
