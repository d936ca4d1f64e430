// Has PostgreSQL replay the WAL in a restored directory, open on a new timeline, and shut down cleanly.
#pragma once

#include "job-runner/source/postgres/physical/wal_supply.h"
#include "job-runner/source/trial_server.h"

// `server` lends its scratch directory and its environment. None of the original's settings apply.
Error *replay_run(TrialServer *server, const char *postgres, const BaseBackupFacts *facts, WalSupply *supply) MUST_USE;
