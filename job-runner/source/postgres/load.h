// Feeds an artifact of any format to pg_restore or psql.
#pragma once

#include "job-runner/source/postgres/postgres.h"

typedef struct {
    const Json *artifact;
    const char *version; // of the tools to prefer
    const char *failure_reason;
    const Server *server; // NULL only reads the dump
    const char *database;
    const Strings *flags; // for pg_restore; optional
    int64_t jobs;         // above 1 needs scratch space, and rules out a transaction
    // SQL that opens a transaction, in which the whole dump then runs. NULL for none.
    const char *prelude;
} LoadOptions;

Error *load_find_tools(const Json *artifact, const char *version, Tool *restorer, Tool *psql) MUST_USE;
// Puts the loader in front of `*chain`, which stays the caller's to free, and is finished only after a load that
// worked.
Error *load_open(const LoadOptions *options, Sink **chain) MUST_USE;
#define JUST_BEGIN "BEGIN"
