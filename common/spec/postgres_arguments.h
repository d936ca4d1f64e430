// The extraArgs of a postgres source, read as pg_dump or pg_dumpall reads them.
#pragma once

#include "common/base/json.h"

// Gives an array of {name, value}, with each option's full long name, and `shared: true` on those that both programs
// have. Refuses what neither knows, and what makes a dump that cannot be restored.
Error *postgres_arguments_parse(const Json *config, Json **options) MUST_USE;
Error *postgres_arguments_check(const Json *config) MUST_USE; // `config` may be NULL
