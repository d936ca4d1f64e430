// Process-wide cancellation by a signal or a deadline. Every wait that can be long checks it several times a second.
#pragma once

#include "common/base/error.h"

#include <stdatomic.h>

// The first SIGINT, SIGTERM or SIGHUP cancels; a second SIGINT ends the process. Also ignores SIGPIPE.
void cancel_on_signals(void);
void cancel_after(int64_t seconds); // replaces the deadline; 0 for none
bool cancel_signalled(void);
bool cancel_requested(void);
Error *cancel_check(void) MUST_USE; // reason Interrupted or TimedOut
Error *cancel_sleep(double seconds) MUST_USE;

// The calling thread also counts as cancelled once `*flag` is set.
void cancel_this_thread_on(const atomic_bool *flag);

// Lets the calling thread tidy up after a cancellation: to the end of the scope it sees none for `seconds`.
double cancel_shield(int64_t seconds);
void cancel_unshield(const double *previous);
#define SHIELD(seconds) CLEANUP(cancel_unshield) __attribute__((unused)) double shield = cancel_shield(seconds)
