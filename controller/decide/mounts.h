// The claims of a Job's pod. Pure.
//
// The kubelet hands every file of a writable volume to the pod's fsGroup. An application's files must never suffer
// that, so a pod in which they are writable has the group only as a supplemental one.
#pragma once

#include "common/base/json.h"
#include "common/types/generated/job.h"

#define CLAIM_OF_VOLUME "persistentVolumeClaim.claimName"

// Mounts each claim that the order's task needs, and turns its {claimName, path} into the path inside the pod. So the
// runner sees the same kind of spec with and without a cluster.
void mounts_add_claims(JobOrder *order, Json *pod, Json *container);
// Call it once the pod has all its volumes. Says whether it took the fsGroup away. `target_claim` is that of a
// restore's `to` while it may hold files, and otherwise NULL.
bool mounts_spare_source_files(const JobOrder *order, const ScheduleSpec *spec, const char *target_claim, Json *pod,
                               const Json *container);
// A new claim is writable only through the fsGroup, and only a pod can see that it is new. So an init container ends
// the pod if the claim is empty and not writable, and the restore starts again with the fsGroup.
void mounts_add_probe(const char *claim, const char *image, Json *pod, const Json *container);
bool mounts_probe_found_empty_claim(const Json *pod);
Strings mounts_source_claims(const ScheduleSpec *spec); // those that its source and its files name
