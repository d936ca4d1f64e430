// Ties an outbox to the notification sender.
#pragma once

#include "controller/reconcile/pass.h"

// Before the status is written: records in `outbox` the attempts that have ended, and gives their ids.
Strings deliveries_collect(Pass *pass, OwnObject owner, OutboxEntryList *outbox);
// After it is written: forgets those attempts, and starts the ones that are due. With no workload, it is
// the schedule's own outbox.
void deliveries_continue(Pass *pass, const Workload *workload, const Strings *collected);
