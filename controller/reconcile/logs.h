// What the controller reads from the log of a runner that has ended.
#pragma once

#include "controller/reconcile/pass.h"

// The runner's whole result, of which the termination message may hold only a part. Absent if the log is gone.
WorkloadStatus logs_read_result(Pass *pass, const Json *pod);
// Copies the end of the log into status.log, for a pod that is about to be removed.
Error *logs_keep(Pass *pass, const Workload *workload, const Json *pod) MUST_USE;
