// The variables of a target's sessions that decide how a dump loads.
#pragma once

#include "job-runner/source/mysql/query.h"

typedef struct {
    int64_t max_allowed_packet;
    bool folds_table_names;
    bool read_only, super_read_only;
    bool log_bin, trusts_function_creators;
    bool innodb_strict_mode, requires_primary_key, generates_invisible_primary_key, restricts_foreign_keys;
} TargetVariables;

Error *target_variables_read(const MySql *server, TargetVariables *variables) MUST_USE;
