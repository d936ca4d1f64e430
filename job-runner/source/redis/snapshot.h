// An RDB file as it streams past.
#pragma once

#include "job-runner/source/fingerprint.h"

typedef struct {
    uint8_t head[5], tail[9]; // the magic; the end mark and the CRC
    int64_t size;
    uint64_t crc;
    RowDigest *digest; // optional
} Snapshot;

Sink *snapshot_sink(Snapshot *snapshot, Sink *out);       // borrows both; `out` is optional and is not finished
Error *snapshot_check(const Snapshot *snapshot) MUST_USE; // once all has passed
bool snapshot_has_crc(const Snapshot *snapshot);          // not with rdbchecksum no
void snapshot_add_content(Snapshot *snapshot, Fingerprint *fingerprint);
