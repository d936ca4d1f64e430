// Stops work before its scratch directories reach a limit. The kubelet evicts a pod that passes its emptyDir's, and the
// disk itself gives no sign of that limit.
#pragma once

#include <stdbool.h>
#include <stdint.h>

typedef struct ScratchWatch ScratchWatch;

// Cancels the calling thread once this process's scratch directories come near `limit` bytes. Gives NULL for 0.
ScratchWatch *scratch_watch_start(int64_t limit);
bool scratch_watch_stop(ScratchWatch *watch); // lifts the cancellation, and says whether there was one
