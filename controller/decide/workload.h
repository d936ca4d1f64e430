// The life of a BackupRun or a BackupRestore, which differ only in what their Job is told to do. Pure.
//
// Exactly once: a Job's pod has a scheduling gate, which is lifted only after the status has recorded both. A Job that
// is missing before that record has never run and may be made again; one that is missing after it is never replaced.
// There are three exceptions. A runner that reports, having done nothing, that it needs another image gets one second
// Job, as does a restore whose claim turns out to be empty (mounts.h). A backup that the cluster disrupted gets another
// (rerun.h).
#pragma once

#include "controller/decide/workload_view.h"

WorkloadDecision workload_decide(const WorkloadView *view);
