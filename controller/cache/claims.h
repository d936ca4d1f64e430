// The PersistentVolumeClaims that are being deleted. Kubernetes keeps one for as long as any pod names it, even a
// finished one, so each deletion queues the families of its namespace.
#pragma once

#include "common/base/json.h"

// These three are as their namesakes in cache.h.
void claims_observe(const Json *claim, uint32_t listing);
void claims_observe_deletion(const Json *claim);
void claims_sweep(const char *namespace, uint32_t listing);

Json *claims_being_deleted(const char *namespace); // each name with its deletionTimestamp
