// The claims of a Job's pod. Pure.
//
// The kubelet hands every file of a writable volume to the pod's fsGroup. An application's files must never suffer
// that, so a pod in which they are writable has the group only as a supplemental one.
#pragma once

#include "common/base/json.h"

#define CLAIM_OF_VOLUME "persistentVolumeClaim.claimName"

// Mounts each claim that the order's task needs, and turns its {claimName, path} into the path inside the pod. So the
// runner sees the same kind of spec with and without a cluster.
void mounts_add_claims(Json *order, Json *pod, Json *container);
// Call it once the pod has all its volumes. Says whether it took the fsGroup away.
bool mounts_spare_source_files(const Json *order, const Json *schedule, Json *pod, const Json *container);
Strings mounts_source_claims(const Json *schedule); // those that its source and its files name
