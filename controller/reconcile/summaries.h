// Posts a schedule's daily summaries. The schedules of a namespace share one pass over the cache for each summary time.
#pragma once

#include "controller/reconcile/pass.h"

void summaries_reconcile(Pass *pass, ScheduleStatus *status);
