// The Job of a BackupRun or a BackupRestore. Pure.
#pragma once

#include "controller/objects/family.h"

PodSettings job_pod_settings(const PodSettings *defaults,
                             const PodSettings *own); // the schedule's over the controller's
Json *job_build(const Family *family, const Workload *workload, const PodSettings *settings, const Json *tools_images);
