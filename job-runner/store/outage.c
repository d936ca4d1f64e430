// How long a store's requests are repeated.
#include "job-runner/store/store.h"

#include "common/base/clock.h"
#include "common/base/log.h"

enum { FIRST_CONTACT_SECONDS = 15, BRIEF_SECONDS = 2, OUTAGE_GAP_SECONDS = 60, QUIET_FAILURES = 3 };

static int64_t budget_of(const StoreRetry *retry) {
    const Store *store = retry->store;
    int64_t limit = retry->brief || store->hurried ? BRIEF_SECONDS
                    : store->has_answered          ? NEVER
                                                   : FIRST_CONTACT_SECONDS;
    return smaller(store->request_budget, limit);
}

// A request that meets an outage under way gets what is left of the budget, so that ten requests do not wait ten times.
static void join_outage(StoreRetry *retry, double now) {
    Store *store = retry->store;
    if (!store->failing_since || now - store->failed_at > OUTAGE_GAP_SECONDS) store->failing_since = now;
    store->failed_at = now;
    if (!retry->budget.failures) retry->budget.failing_since = store->failing_since;
}

static void mention_time_spent(Error *error, double seconds) {
    static const char OPENING[] = " (tried for ";
    if (seconds > BRIEF_SECONDS + 1 && !text_contains(error->message, OPENING))
        text_replace(&error->message, text_format("%s%s%s)", error->message, OPENING, duration_label(seconds).text));
}

bool store_retry(StoreRetry *retry, Error **error) {
    Store *store = retry->store;
    if (!*error || (*error)->class == ERROR_MISSING) store_note_progress(retry);
    if (!*error || (*error)->class != ERROR_TRANSIENT) return false;
    double now = clock_monotonic();
    join_outage(retry, now);
    retry->budget.seconds = (double)budget_of(retry);
    double delay = budget_next_delay(&retry->budget, now, store->paused_until - now);
    if (delay < 0) {
        mention_time_spent(*error, now - retry->budget.failing_since);
        return false;
    }
    if (retry->budget.seconds > BRIEF_SECONDS && (retry->budget.failures > QUIET_FAILURES || delay > BRIEF_SECONDS))
        log_warning("trying again in %s: %s", duration_label(delay).text, (*error)->message);
    retry->repeated = true;
    error_free(*error);
    *error = retry_sleep(delay, retry->stop);
    return !*error;
}

void store_note_progress(StoreRetry *retry) {
    retry->store->has_answered = true;
    retry->store->failing_since = 0;
    retry->budget.failures = 0;
}

void store_note_reply(Store *store, const HttpResponse *response) {
    if (http_failure_class(response->status) != ERROR_TRANSIENT) return;
    store->has_answered = true;
    int64_t wait = http_retry_after(response, clock_now());
    if (wait) store->paused_until = clock_monotonic() + (double)wait;
}

Haste store_hurry(Store *store) {
    Haste before = {store, store->hurried};
    store->hurried = true;
    return before;
}

void store_end_hurry(const Haste *before) {
    before->store->hurried = before->hurried;
}
