// Ties an outbox to the couriers that carry its entries.
#pragma once

#include "controller/reconcile/pass.h"

// Before the status is written: records in `status` the attempts that have ended, and gives their ids.
Strings deliveries_collect(Pass *pass, const Json *owner, Json *status);
// After it is written: forgets those attempts, and starts the ones that are due.
void deliveries_continue(Pass *pass, const Json *owner, const Strings *collected);
