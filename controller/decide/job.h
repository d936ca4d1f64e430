// The Job of a BackupRun or a BackupRestore. Pure.
#pragma once

#include "controller/cache/family.h"

// The schedule's spec.pod over the controller's defaults. `schedule` may be NULL.
Json *job_pod_settings(const Json *defaults, const Json *schedule);
bool job_uses_exec(const Json *spec);
Json *job_build(const Family *family, const Json *workload, const Json *pod_settings, const Json *tools_images);
