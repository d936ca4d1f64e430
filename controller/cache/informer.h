// Keeps the cache up to date: one thread for each kind and namespace lists, then watches, until cancelled.
#pragma once

#include "common/kube/client.h"

void informers_start(const KubeConfig *config, const Strings *namespaces); // no namespaces means all
bool informers_synced(const char *namespace); // have its first lists ended? NULL asks about every namespace
void informers_join(void);
