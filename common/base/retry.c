#include "common/base/retry.h"

#include "common/base/cancel.h"
#include "common/base/clock.h"
#include "common/base/encoding.h"
#include "common/base/log.h"

#include <math.h>

#define FIRST_BUDGET_DELAY 0.25
#define LONGEST_BUDGET_DELAY 10.0
#define STOP_CHECK_INTERVAL 0.25

double backoff_delay(double first, int64_t failures, double limit) {
    double delay = first * (double)((int64_t)1 << smaller(larger(failures - 1, 0), 30));
    return delay < limit ? delay : limit;
}

double with_jitter(double seconds) {
    uint8_t byte = 0;
    random_fill(&byte, 1);
    return seconds * (1 + byte / 1024.0);
}

bool retry_again(Retry *retry, Error **error) {
    retry->made++;
    if (!*error || (*error)->class != ERROR_TRANSIENT || retry->made >= retry->attempts) return false;
    if (retry->deadline && clock_monotonic() >= retry->deadline) return false;
    double delay = retry->deadline ? retry->delay : backoff_delay(retry->delay, retry->made, HOUR);
    if (!retry->quiet)
        log_warning("attempt %lld of %lld failed, next in %s: %s", (long long)retry->made, (long long)retry->attempts,
                    duration_label(delay).text, (*error)->message);
    error_free(*error);
    *error = cancel_sleep(delay);
    return !*error;
}

double budget_next_delay(Budget *budget, double now, double asked) {
    if (!budget->failing_since) budget->failing_since = now;
    double left = budget->failing_since + budget->seconds - now;
    bool first = !budget->failures++;
    if (left <= 0) return first && budget->seconds > 0 ? FIRST_BUDGET_DELAY : -1;
    double usual = backoff_delay(FIRST_BUDGET_DELAY, budget->failures, LONGEST_BUDGET_DELAY);
    return fmin(with_jitter(fmax(usual, asked)), left);
}

Error *retry_sleep(double seconds, const atomic_bool *stop) {
    for (double end = clock_monotonic() + seconds;;) {
        double left = end - clock_monotonic();
        if (left <= 0) return NULL;
        if (stop && *stop) return error_new(REASON_INTERRUPTED, "the request was stopped");
        TRY(cancel_sleep(fmin(left, STOP_CHECK_INTERVAL)));
    }
}
