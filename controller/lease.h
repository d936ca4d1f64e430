// Leader election on a Lease, by client-go's rules. There is no fencing, so every write of a leader is also idempotent.
#pragma once

#include "common/kube/client.h"

enum { LEASE_SECONDS = 15, LEASE_RENEW_DEADLINE = 10, LEASE_RETRY_PERIOD = 2 };

typedef struct {
    Kube kube; // its own, so that renewal never waits behind other requests
    const char *namespace, *name, *identity;
    Json *record;      // the Lease as last seen
    double changed_at; // on our own monotonic clock; other machines' times are never compared with ours
    bool held;
} Lease;

// Takes or renews the lease if it can, and sets `held`. After an error it is not known who holds it.
Error *lease_try(Lease *lease) MUST_USE;
void lease_release(Lease *lease); // so that the next leader need not wait
void lease_free(Lease *lease);
