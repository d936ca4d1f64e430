// Questions about the runs and restores of a family. Pure.
#pragma once

#include "controller/cache/family.h"

bool workload_is_finished(const Json *workload);
bool workload_is_active(const Json *workload); // admitted and not finished; false for NULL
bool workload_is_restore(const Json *workload);
// A restore's dry run. It changes nothing, so it stands outside the line and takes no place under the limit on runs.
bool workload_only_plans(const Json *workload);
// The one that runs or is next to: an active one, else the oldest restore, else the oldest run. NULL if all are
// finished.
const Json *workload_first_in_line(const Family *family);
const Json *workload_job(const Family *family, const Json *workload);
const Json *workload_pod(const Family *family, const Json *workload);
const Json *workload_of_pod(const Family *family, const Json *pod); // among the active ones; NULL if it is none's
const Json *workload_pod_of_job(const Family *family, const char *job_uid);
