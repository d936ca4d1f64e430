// The plan of a restore, for a terminal.
#pragma once

#include "common/base/json.h"
#include "common/types/generated/status.h"

#include <stdio.h>

void plan_print(const WorkloadStatus *status, FILE *stream); // of a BackupRestore, or the result of `holdfast restore`
