// The names of archived WAL, which docs/storage-format.md describes. A listing alone tells what can be restored.
#pragma once

#include "common/types/generated/enums.h"
#include "job-runner/wal/lsn.h"

// One request stores it, even in S3.
#define CHUNK_LIMIT (4 * MIB)

// One history of one server: whatever is stored under it was proven to continue what was there before.
typedef struct {
    uint64_t system;
    int64_t segment_size;
    int64_t since; // if it follows a gap, the moment from which base backups belong to it; or else 0
} ChainId;

// A part of one segment. One with no bytes only says that nothing was committed until its time.
typedef struct {
    Lsn start;
    int64_t time;  // every commit until this moment lies before the chunk's end
    uint64_t hash; // the start of the stored bytes' SHA-256
    Timeline timeline;
    uint32_t length;
    uint32_t tail; // the CRC of the last bytes before its end, by which a server shows that it has the same WAL
    Compression compression;
    Encryption encryption;
    uint32_t stored_size; // this and the next are from the listing
    int64_t modified;
} WalChunk;

// The start of a timeline, stored with the server's history file as its content.
typedef struct {
    Timeline timeline, parent;
    Lsn lsn;
    uint64_t hash;
} WalFork;

static inline Lsn chunk_end(const WalChunk *chunk) {
    return chunk->start + chunk->length;
}

char *wal_folder(const char *namespace, const char *name);
uint64_t wal_content_hash(const void *data, size_t length);

// Each of the parsers accepts only the very name that its counterpart gives.
char *chain_name(const ChainId *id);
bool chain_name_parse(const char *name, ChainId *id);
bool chain_id_equal(const ChainId *a, const ChainId *b);
char *chunk_name(const WalChunk *chunk, int64_t segment_size);
bool chunk_name_parse(const char *name, int64_t segment_size, WalChunk *chunk);
char *fork_name(const WalFork *fork);
bool fork_name_parse(const char *name, WalFork *fork);
