// The command that puts back what a BackupRestore replaced. Pure.
#pragma once

#include "common/base/json.h"
#include "common/spec/workload.h"
#include "common/types/generated/status.h"

// NULL if `status` names no safety backup, or if the runner has `reported` that every target is as it was.
char *undo_command(const Workload *restore, const WorkloadStatus *status, bool reported);
