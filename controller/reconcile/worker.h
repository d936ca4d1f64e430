// The threads that take families from the queue and reconcile them.
#pragma once

#include "common/kube/client.h"
#include "controller/config/options.h"

void workers_start(const KubeConfig *config, const Options *options); // borrows both
void workers_stop(void);
