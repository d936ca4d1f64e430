// The way from a base backup to a moment, and the reading of the WAL along it.
#pragma once

#include "job-runner/crypto/keyring.h"
#include "job-runner/wal/inventory.h"

typedef struct {
    const Destination *destination;
    const WalChain *chain;
} WalCopy;

// It borrows from the inventory. Zeroed, it is no recovery beyond the base backup.
typedef struct WalRecovery {
    const WalBase *base;
    int64_t moment;    // commits after it are left out; NEVER for all that is stored
    int64_t stored_to; // the end of the window
    WalLegs legs;
    VECTOR(WalCopy) copies; // each has all of the legs
    const Keyring *keyring;
} WalRecovery;
void wal_recovery_free(WalRecovery *recovery);
#define auto_wal_recovery CLEANUP(wal_recovery_free)

WalRecovery wal_recovery_along(const WalCopy *copy, const WalSpan *span, const WalBase *base); // to the span's end
// Fails with OutsideWindow, and names the nearest moment that can be had.
Error *wal_recovery_to_moment(const WalInventory *inventory, int64_t moment, WalRecovery *recovery) MUST_USE;
// Leaves it zeroed if no WAL follows the newest base backup. Fails if there is newer WAL that nothing leads to.
Error *wal_recovery_to_end(const WalInventory *inventory, WalRecovery *recovery) MUST_USE;

// Reads the chunk that holds `position`, from the first copy in which it is whole.
Error *wal_recovery_read(const WalRecovery *recovery, Timeline timeline, Lsn position, WalChunk *chunk,
                         Buffer *plain) MUST_USE;
Error *wal_recovery_read_history(const WalRecovery *recovery, Timeline timeline, Buffer *history) MUST_USE;
