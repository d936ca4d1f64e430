// A runner's Job. Pure.
#pragma once

#include "common/types/generated/job.h"
#include "controller/objects/family.h"

PodSettings job_pod_settings(const PodSettings *defaults,
                             const PodSettings *own); // the schedule's over the controller's
Json *job_build(const Family *family, const Workload *workload, const PodSettings *settings, const Json *tools_images);
// For the tasks stream and dropSlots: with no name, owner or deadline. Rewrites the claims in `order`.
Json *job_build_for_stream(JobOrder *order, const PodSettings *settings);
void job_set_deadline(Json *job, int64_t seconds);
int64_t job_start_timeout(const PodSettings *defaults, const PodSettings *own);
Error *job_refusal_cause(const Error *error); // for a status, from the failure to place or create a Job
