// The two Jobs of a schedule with pointInTime: the WAL stream, and the one that drops its slots. Pure.
//
// Neither has an owner, and both carry their origin: the server and the pod settings. So the slots can be dropped after
// the schedule has changed or gone, and no finalizer has to hold up its deletion.
#pragma once

#include "controller/objects/family.h"

bool stream_is_wanted(const Family *family); // its spec may be invalid
// With no name yet. `defaults` are the controller's.
Json *stream_job_build(const BackupSchedule *schedule, const PodSettings *defaults);
// The name follows from the Jobs that it replaces, so that it cannot be made twice.
void stream_job_name(Json *job, const Family *family, int64_t restarts);
int64_t stream_job_restarts(const Json *job);
BackupSchedule stream_job_origin(const Json *job); // of either Job; absent if it has none that is valid

char *drop_job_name(const Json *stream_job);
Json *drop_job_build(const Json *stream_job, const BackupSchedule *origin, const PodSettings *defaults);
int64_t drop_job_seconds(const BackupSchedule *origin, const PodSettings *defaults); // the most that it may take
char *drop_by_hand_advice(const BackupSchedule *origin);                             // names the slots, and the SQL
