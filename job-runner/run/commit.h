// Writes the manifests, which make a backup exist, and removes the copies that got none.
#pragma once

#include "job-runner/run/verify.h"

void stage_commit(NewBackup *backup, const Artifacts *artifacts, const Strings *keys, const VerifyResult *verified);
void stage_discard(const NewBackup *backup);
