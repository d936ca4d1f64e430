// A recovered data directory, run as a scratch server that only Holdfast can reach.
#pragma once

#include "job-runner/source/postgres/connection.h"
#include "job-runner/source/restore_steps.h"

typedef struct {
    SourceSpec login; // of a superuser that is made for the purpose
    Server server;
    Strings databases;       // all that accept connections
    Strings users_databases; // less the templates, and less "postgres" if it has no tables and is not alone
} ScratchCopy;
void scratch_copy_free(ScratchCopy *copy);

Error *scratch_copy_start(ScratchCopy *copy, const RestoreTask *task, TrialServer *trial, const char *postgres,
                          const char *data) MUST_USE;
// Runs amcheck on every table and B-tree index, and counts the tables' rows.
Error *scratch_copy_check(const ScratchCopy *copy, RestoreTask *task, Fingerprint *loaded) MUST_USE;
