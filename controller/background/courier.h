// Makes one attempt at one outbox entry, on a thread of its own, and queues the family when it has ended.
#pragma once

#include "common/base/json.h"

// Does nothing if attempt `id` is known. Returns false if too many are under way. `schedule` may be NULL.
bool courier_send(const char *id, const char *key, const Json *schedule, const Json *owner, const Json *entry);
bool courier_outcome(const char *id, Error **outcome); // has it ended? Then gives a copy of its error
void courier_forget(const char *id);                   // once the outcome is safely in the status
