// The copies of one backup in a schedule's destinations, read in turn until one is whole.
#pragma once

#include "job-runner/backup/codec.h"
#include "job-runner/report/report.h"
#include "job-runner/source/fingerprint.h"

typedef struct {
    const char *destination; // its name, for messages; optional
    Store *store;
    const char *folder;
    const Backup *listing; // optional
} StoredCopy;

typedef struct {
    VECTOR(StoredCopy) all; // the caller frees `items`
    const Keyring *keyring;
    const Keyring *fingerprint_keyring; // if it differs from `keyring`
    Report *report;                     // gets the stages and the destination that served; optional
} Copies;

// Makes the sink for a copy's plain bytes. It is called again for each further copy.
typedef struct {
    Error *(*open)(void *context, Sink **sink);
    void *context;
} Receiver;

// `entry` is an artifact of the manifest. A failure of the receiver ends the search, since no other copy would help.
// With no `open`, the bytes are only checked.
Error *copies_read(const Copies *copies, const ManifestEntry *entry, Stage stage, Receiver receiver) MUST_USE;
// Reads just far enough to know that the keys open it.
Error *copies_check_keys(const Copies *copies, const ManifestEntry *entry) MUST_USE;
// Leaves `*fingerprint` NULL if the artifact has none.
Error *copies_read_fingerprint(const Copies *copies, const ManifestEntry *entry, Fingerprint **fingerprint) MUST_USE;
