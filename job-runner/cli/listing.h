// Stored backups, as `list` and the restore prompt show them.
#pragma once

#include "common/spec/listing_table.h"
#include "job-runner/backup/schedule.h"

ListedBackupList listing_describe(const Schedule *schedule, bool with_unsound); // the schedule must have been listed
Error *listing_load(Schedule *schedule, bool with_unsound, bool all_keys, ListedBackupList *listing) MUST_USE;
