// Keeps the cache up to date: one thread for each kind and namespace lists, then watches, until cancelled.
#pragma once

#include "common/kube/client.h"

// No namespaces means all. `on_active` gets the key of each family in which the first lists show a run or a restore at
// work: a new leader must count those before it lets anything else start.
void informers_start(const KubeConfig *config, const Strings *namespaces, void (*on_active)(const char *key));
bool informers_synced(const char *namespace); // have its first lists ended? NULL asks about every namespace
void informers_join(void);
