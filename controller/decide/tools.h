// Which image has the tools that a schedule's server needs. Pure. `images` maps families to images.
#pragma once

#include "controller/cache/family.h"

// {family, version, time} of the latest run that lacked its tools, or what the schedule remembers; NULL if none did.
Json *tools_last_wanted(const Family *family);
char *tools_image_for(const Family *family, const Json *workload, const Json *images); // NULL for the runner's own
// The families for which this workload would get a second Job.
Json *tools_families_on_offer(const Family *family, const Json *workload, const Json *images);
bool tools_call_for_second_job(const Family *family, const Json *workload, const Json *images, const Json *result);
