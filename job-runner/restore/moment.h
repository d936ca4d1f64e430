// Chooses the base backup and the WAL for a restore of a schedule that has archived WAL.
#pragma once

#include "job-runner/wal/recovery.h"

// Leaves `recovery` zeroed where a backup is to be restored as it is. It borrows from `inventory`.
Error *moment_choose(Schedule *schedule, const BackupChoice *choice, WalInventory *inventory,
                     WalRecovery *recovery) MUST_USE;
