// Fills a restored server's pg_wal, a little ahead of its replay, with exactly the WAL up to the wanted moment.
//
// The WAL is checked record by record and cut after the last commit that is in time, so the server needs no recovery
// target and the end that it must reach is known.
#pragma once

#include "job-runner/wal/records.h"
#include "job-runner/wal/recovery.h"

typedef struct {
    const char *data_directory;
    WalBase base;
    const WalRecovery *recovery; // optional
    WalParser parser;
    size_t leg;
    Lsn last_commit_end;
    bool is_complete;
} WalSupply;

// Checks the base backup's own WAL, and writes the history files. `supply` must not move afterwards.
Error *wal_supply_open(WalSupply *supply) MUST_USE;
Error *wal_supply_advance(WalSupply *supply) MUST_USE;              // by one chunk, unless it is complete
bool wal_supply_has_segment(const WalSupply *supply, Lsn position); // or will never have it
Timeline wal_supply_timeline(const WalSupply *supply);              // the last
Lsn wal_supply_end(const WalSupply *supply);                        // of what is sure to be replayed
