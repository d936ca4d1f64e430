// The limit on runs at once. A free place goes to the namespace that has the fewest, then to the one served longest
// ago, then to the schedule that has waited longest. No I/O and no locks.
#pragma once

#include "controller/cache/map.h"

typedef struct {
    int64_t limit;                    // 0 for none
    void (*on_turn)(const char *key); // a schedule that waited now has a place
    Map places, tenants;
    int64_t occupied;
    uint64_t ticks;
} Gate;

// A key is "namespace/schedule".
bool gate_request(Gate *gate, const char *key); // if false, the key waits
void gate_occupy(Gate *gate, const char *key);  // takes a place whatever the limit
void gate_leave(Gate *gate, const char *key);   // gives up a place, or stops waiting
void gate_free(Gate *gate);
