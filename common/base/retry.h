// Retries with doubling delays:
//     Retry retry = {.attempts = 3, .delay = 5};
//     do error = attempt(); while (retry_again(&retry, &error));
#pragma once

#include "common/base/error.h"

#include <stdatomic.h>

typedef struct {
    int64_t attempts; // in all
    double delay;     // seconds before the second attempt
    bool quiet;       // do not log the failures that are retried
    double deadline;  // if set, on the monotonic clock: the delay stays even, and no attempt starts after it
    int64_t made;
} Retry;

// If `*error` is transient and attempts remain: frees it, waits, and returns true.
bool retry_again(Retry *retry, Error **error);
// Doubles from `first` with each failure after the first, up to `limit`.
double backoff_delay(double first, int64_t failures, double limit);
double with_jitter(double seconds); // up to a quarter more

// Retries that are limited by time, not by count.
typedef struct {
    double seconds;       // from the first failure to the last attempt
    double failing_since; // on the caller's clock; if 0, the first failure sets it
    int64_t failures;
} Budget;

// Counts a failure at `now`. Gives the seconds to wait, at least `asked` unless the budget ends sooner, or -1 to give
// up. Any budget above 0 allows a second attempt.
double budget_next_delay(Budget *budget, double now, double asked);
Error *retry_sleep(double seconds, const atomic_bool *stop) MUST_USE; // as cancel_sleep; `stop` is optional
