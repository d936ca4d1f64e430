// volume.rotation: last/, daily/, weekly/ and monthly/ folders of hard links, beside a schedule's backups.
#pragma once

#include "job-runner/backup/schedule.h"

// Links the artifacts of `backup`. With `expire`, also removes the links of those artifacts that are past their age.
Error *rotation_update(const Schedule *schedule, const Destination *destination, const Backup *backup,
                       bool expire) MUST_USE;
