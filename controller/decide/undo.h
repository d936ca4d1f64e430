// The command that puts back what a BackupRestore replaced. Pure.
#pragma once

#include "common/base/json.h"

// NULL if `status` names no safety backup, or if the runner has `reported` that every target is as it was.
char *undo_command(const Json *restore, const Json *status, bool reported);
