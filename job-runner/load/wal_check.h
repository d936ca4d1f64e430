// Checks one destination's archived WAL.
#pragma once

#include "common/types/generated/journal.h"
#include "job-runner/load/readback.h"
#include "job-runner/wal/recovery.h"

// Adds a result for each span that a base backup leads to, and for each break. With a keyring it replays the span from
// its oldest base backup, and with none it checks the stored hashes.
Error *wal_check(const Schedule *schedule, const WalInventory *inventory, const StoredWal *stored,
                 const Keyring *keyring, CopyVerificationList *results) MUST_USE;
