// What becomes of the Jobs of a finished run or restore. Pure.
#pragma once

#include "controller/decide/workload_view.h"

// A Job stays, for its log, unless its pod runs on, keeps a deleted claim from going, or has a disk of its own.
void finished_jobs_decide(const WorkloadView *view, WorkloadDecision *decision);
