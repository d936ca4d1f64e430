// Creating a BackupRun or a BackupRestore, and seeing it through.
#pragma once

#include "kubectl-plugin/kubectl.h"

// Takes `spec`. `namespace` is NULL for the person's own.
Error *workload_create(const char *kind, const char *namespace, const char *schedule, Json *spec,
                       Json **created) MUST_USE;
char *workload_reference(const Json *workload); // as kubectl takes it
// Shows progress on standard error, and replaces `*workload` until it has ended.
Error *workload_await(Json **workload) MUST_USE;
Error *workload_verdict(const Json *workload) MUST_USE; // NULL if it succeeded

enum { TIDY_SECONDS = 20 }; // to delete what a command made, after an interruption
