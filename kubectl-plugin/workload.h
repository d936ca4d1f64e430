// Creating a BackupRun or a BackupRestore, and seeing it through.
#pragma once

#include "common/spec/workload.h"
#include "kubectl-plugin/kubectl.h"

// `wanted` needs only its spec, with the schedule's name. `namespace` is NULL for the person's own.
Error *workload_create(const char *namespace, const Workload *wanted, Workload *created) MUST_USE;
char *workload_reference(const Workload *workload); // as kubectl takes it
// Shows progress on standard error, and replaces `*workload` until it has ended.
Error *workload_await(Workload *workload) MUST_USE;
Error *workload_verdict(const Workload *workload) MUST_USE; // NULL if it succeeded
bool verdict_is_partial(const Error *error);                // it is the verdict on a PartiallyFailed run

enum { TIDY_SECONDS = 20 }; // to delete what a command made, after an interruption
