// Stored backups, as `list` and the restore prompt show them.
#pragma once

#include "job-runner/backup/schedule.h"

#include <stdio.h>

Json *listing_describe(const Schedule *schedule, bool with_unsound); // the schedule must have been listed
void listing_print(const Json *listing, bool numbered, FILE *stream);
