// Detached threads for what may be slow, so that no worker ever waits on a webhook or a log.
#pragma once

#include "common/kube/config.h"

void background_tasks_setup(const KubeConfig *config);
void background_task_start(void (*body)(const KubeConfig *config, void *argument), void *argument);
void background_tasks_await(void); // after a cancellation, which ends them all
