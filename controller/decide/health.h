// A schedule's status, from the schedule and its runs. Pure.
#pragma once

#include "common/time/cron.h"
#include "controller/cache/family.h"

// What a cluster asks of a spec beyond schedule_check. `cron` borrows from the schedule.
Error *health_check_spec(const Json *schedule, const Json *job_defaults, Cron *cron) MUST_USE;
void health_remember_runs(const Family *family, Json *status);
// `invalid` is why the spec cannot run, in which case `cron` is not read. Returns when the status next changes by
// itself.
int64_t health_decide(const Family *family, const Cron *cron, const Error *invalid, int64_t now, Json *status);
