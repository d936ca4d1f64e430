// Tells a new BackupRun or BackupRestore from an old one that was created again without its status, as Velero and
// `kubectl get -o yaml | kubectl apply` do. The controller marks each with its own uid, which no copy has. Pure.
#pragma once

#include "common/base/json.h"
#include "common/spec/workload.h"

bool copy_is_evident(const Workload *workload);
bool copy_needs_mark(const Workload *workload);
Error *copy_refusal(const Workload *workload);
