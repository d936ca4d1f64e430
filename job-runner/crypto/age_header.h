// The text header of an age v1 file.
#pragma once

#include "job-runner/crypto/age_stanza.h"

#define AGE_VERSION_LINE "age-encryption.org/v1\n"
#define AGE_HEADER_LIMIT (256 * KIB)

void age_header_write(const Stanzas *stanzas, const FileKey *key, Buffer *out);
// Parses a whole header, up to and including the line of its MAC, finds the file key and checks the MAC.
Error *age_header_open(const Buffer *header, const Keyring *keyring, FileKey *key) MUST_USE;
