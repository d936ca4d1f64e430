// The limit on runs at once. A free place goes to the namespace that has the fewest, then to the one served longest
// ago, then to the schedule that has waited longest. No I/O and no locks.
#pragma once

#include "common/base/map.h"

typedef struct {
    int64_t most;                     // 0 for none
    void (*on_turn)(const char *key); // a schedule that waited now has a place
    Map places, tenants;
    int64_t occupied;
    uint64_t ticks;
} RunLimit;

// A key is "namespace/schedule".
bool run_limit_request(RunLimit *limit, const char *key); // if false, the key waits
void run_limit_occupy(RunLimit *limit, const char *key);  // takes a place whatever the limit
void run_limit_leave(RunLimit *limit, const char *key);   // gives up a place, or stops waiting
void run_limit_free(RunLimit *limit);
