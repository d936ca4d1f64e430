// Keeps the session key of one OpenPGP message in memory, which RNP neither tells nor takes.
//
// The message is encrypted to a random password beside its public keys. The packet in which that password wraps the
// session key is taken out of the stream, so what is stored opens with the secret keys alone. Whoever holds the
// password and the packet can read it back.
#pragma once

#include "job-runner/crypto/keyring.h"
#include "job-runner/stream/sink.h"

char *gpg_session_password(const FileKey *key); // free it with free_secret
// Moves the password's packet from the stream into `*key`, and fails unless there is exactly one.
Sink *gpg_session_sink(FileKey *key, Sink *next);
