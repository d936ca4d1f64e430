// The archived WAL of a schedule in one store, as a listing shows it.
#pragma once

#include "job-runner/store/store.h"
#include "job-runner/wal/names.h"

// Chunks of one timeline with no hole between them.
typedef struct {
    Timeline timeline;
    Lsn start, end;
    int64_t time;      // the latest of its chunks
    int64_t data_time; // the latest of those that have bytes
    uint32_t tail;
} WalSpan;

typedef struct {
    ChainId id;
    char *folder;
    VECTOR(WalChunk) chunks; // by timeline, start and time
    VECTOR(WalFork) forks;
    VECTOR(WalSpan) spans; // by timeline and start
} WalChain;

typedef VECTOR(WalChain) WalArchive;
void wal_archive_free(WalArchive *archive);
#define auto_wal_archive CLEANUP(wal_archive_free)

// These add to what the archive holds already. A name that Holdfast does not write is never seen.
Error *wal_archive_load(Store *store, const char *folder, WalArchive *archive) MUST_USE;
void wal_archive_add_objects(WalArchive *archive, const char *folder, const ObjectList *sorted);
WalChain *wal_archive_ensure_chain(WalArchive *archive, const char *folder, const ChainId *id);
// The one that was written to last, of one system or, for 0, of all. NULL if none has a span.
const WalChain *wal_archive_newest_chain(const WalArchive *archive, uint64_t system);

void chain_add_to_spans(WalChain *chain, const WalChunk *chunk); // in any order
int64_t chain_time(const WalChain *chain);
const WalSpan *chain_last_span(const WalChain *chain); // NULL if it has none
const WalFork *chain_fork(const WalChain *chain, Timeline timeline);
char *chain_chunk_key(const WalChain *chain, const WalChunk *chunk);
char *chain_fork_key(const WalChain *chain, const WalFork *fork);
