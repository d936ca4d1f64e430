// Tells a new BackupRun or BackupRestore from an old one that was created again without its status, as Velero and
// `kubectl get -o yaml | kubectl apply` do. The controller marks each with its own uid, which no copy has. Pure.
#pragma once

#include "common/base/json.h"

#define COPY_REASON "AlreadyStarted"

bool copy_is_evident(const Json *workload);
bool copy_needs_mark(const Json *workload);
Error *copy_refusal(const Json *workload);
