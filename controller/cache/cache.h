// What the watches have seen, grouped by family and kept as compact text. Every change queues its family.
#pragma once

#include "controller/cache/family.h"

// `listing` numbers the list that the object came from, or that its watch follows.
void cache_observe(const Resource *resource, const Json *object, uint64_t listing);
void cache_observe_deletion(const Resource *resource, const Json *object);
// After a list: whatever it did not show was deleted unseen. `namespace` is NULL for all.
void cache_sweep(const Resource *resource, const char *namespace, uint64_t listing);
uint64_t cache_begin_listing(void);

// Stores the reply to our own write, so that the next reconcile does not act on the older state while the watch
// catches up. `base_version` is the resourceVersion that was written over; NULL for a create.
void cache_write_through(const Resource *resource, const Json *object, const char *base_version);
void cache_drop(const char *key, const char *uid);

Family cache_family(const char *key); // a copy
// In no order. `visit` runs under the lock, and must not call the cache. `namespace` is NULL for all.
void cache_each_schedule(const char *namespace, void (*visit)(void *context, const Json *schedule), void *context);
