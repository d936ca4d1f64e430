// A plan, in the shape of a BackupRestore's status.
#pragma once

#include "job-runner/source/restore_steps.h"

Json *plan_describe(const RestoreTask *task); // an item of status.plan; long lists end in "and N more"
const char *method_name(RestoreMethod method);
