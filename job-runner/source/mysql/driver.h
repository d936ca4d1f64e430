// What the dump and the restore share.
#pragma once

#include "job-runner/source/restore_steps.h"

extern const RestoreSteps MYSQL_RESTORE;

// The source's settings that decide whether its tables can be created. They are among an artifact's facts.
#define SCRATCH_SETTINGS "'lower_case_table_names', 'innodb_page_size', 'innodb_default_row_format'"
