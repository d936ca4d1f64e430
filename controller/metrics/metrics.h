// /metrics. All about schedules is read from their status at each scrape, so a restart loses nothing.
#pragma once

#include "common/net/server.h"
#include "controller/objects/selector.h"

void metrics_count_reconcile(bool failed);
void metrics_write(bool leading, bool ready, const Selector *selector, ServerReply *reply);
