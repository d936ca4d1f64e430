// A plan, in the shape of a BackupRestore's status.
#pragma once

#include "job-runner/source/restore_steps.h"

PlanEntry plan_describe(const RestoreTask *task); // long lists end in "and N more"
