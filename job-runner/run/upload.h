// The upload stage: fills in, from a destination that has it, what another missed during the dump.
#pragma once

#include "job-runner/run/artifact.h"

void stage_upload(NewBackup *backup, Artifacts *artifacts);
