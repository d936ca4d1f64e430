// Takes off whatever an old backup is wrapped in, going by its content alone.
#pragma once

#include "job-runner/crypto/keyring.h"
#include "job-runner/stream/sniffer.h"

Sink *unwrapping_sink(const Keyring *keyring, Sink *next); // DBacked's format, GPG and gzip, each once at most
Sink *dbacked_sink(const Keyring *keyring, Sink *next);
Sink *md5_checking_sink(const char *expected, Sink *next); // borrows the hex digest
#define DBACKED_MAGIC "DBACKED"
