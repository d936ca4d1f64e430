// One stream to several sinks at once, where the failure of one does not stop the others.
#pragma once

#include "job-runner/stream/sink.h"

// Fails only when every branch has.
Sink *fanout_sink(void);
// Takes `branch`. If it fails it is aborted, and its error is stored in `*outcome`, which must outlive the fan-out.
// While another branch is alive, one that takes nothing for `patience` seconds fails; 0 waits for ever.
void fanout_add(Sink *fanout, Sink *branch, int64_t patience, Error **outcome);
