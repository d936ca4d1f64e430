// The first stage: reaches the destinations and the sources, and names the backup.
#pragma once

#include "job-runner/run/new_backup.h"
#include "job-runner/source/source.h"

// `token` ends the backup's id. Gives in `keys` what opens the backup, for the manifest.
Error *stage_prepare(NewBackup *backup, Sources *sources, const char *token, Strings *keys) MUST_USE;
Error *stage_check_room(NewBackup *backup) MUST_USE; // after the clean-up, which may free some
