// The threads that take families from the queue and reconcile them.
#pragma once

#include "common/kube/client.h"

void workers_start(const KubeConfig *config, const Json *pod_defaults); // borrows both
void workers_stop(void);
