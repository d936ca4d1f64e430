// Which image has the tools that a schedule's server needs. Pure. `images` maps families to images.
#pragma once

#include "controller/objects/family.h"

// Of the latest run that lacked its tools, or what the schedule remembers; absent if none did. Its texts are borrowed.
ToolsWanted tools_last_wanted(const Family *family);
char *tools_image_for(const Family *family, const Workload *workload, const Json *images); // NULL for the runner's own
// The families for which this workload would get a second Job.
Strings tools_families_on_offer(const Family *family, const Workload *workload, const Json *images);
bool tools_call_for_second_job(const Family *family, const Workload *workload, const Json *images,
                               const WorkloadStatus *result);
