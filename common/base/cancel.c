#include "common/base/cancel.h"

#include "common/base/clock.h"

#include <signal.h>
#include <stdatomic.h>
#include <unistd.h>

static atomic_int received_signal;
static _Atomic double deadline;
static _Atomic int64_t allowed_seconds;
static _Thread_local double shielded_until;

static _Thread_local const atomic_bool *thread_flag;

void cancel_this_thread_on(const atomic_bool *flag) {
    thread_flag = flag;
}

static void on_signal(int number) {
    if (atomic_exchange(&received_signal, number) == SIGINT && number == SIGINT) _exit(1);
}

void cancel_on_signals(void) {
    // No SA_RESTART: a read that waits on a terminal or a pipe must notice.
    struct sigaction action = {.sa_handler = on_signal}, hangup;
    sigaction(SIGINT, &action, NULL);
    sigaction(SIGTERM, &action, NULL);
    sigaction(SIGHUP, NULL, &hangup);
    if (hangup.sa_handler != SIG_IGN) sigaction(SIGHUP, &action, NULL); // nohup keeps its meaning
    signal(SIGPIPE, SIG_IGN);
}

void cancel_after(int64_t seconds) {
    allowed_seconds = seconds;
    deadline = seconds ? clock_monotonic() + (double)seconds : 0;
}

bool cancel_signalled(void) {
    return received_signal != 0;
}

bool cancel_requested(void) {
    double now = clock_monotonic(), limit = deadline;
    return now >= shielded_until && (received_signal || (thread_flag && *thread_flag) || (limit > 0 && now >= limit));
}

Error *cancel_check(void) {
    if (!cancel_requested()) return NULL;
    if (thread_flag && *thread_flag) return error_new(REASON_INTERRUPTED, "no longer needed");
    if (received_signal) return error_new(REASON_INTERRUPTED, "stopped by signal %d", (int)received_signal);
    return FAIL(REASON_TIMED_OUT, "Raise spec.timeout, or find out what was slow.", "stopped at the timeout of %s",
                duration_label((double)allowed_seconds).text);
}

Error *cancel_sleep(double seconds) {
    for (double end = clock_monotonic() + seconds;;) {
        TRY(cancel_check());
        double left = end - clock_monotonic();
        if (left <= 0) return NULL;
        usleep((useconds_t)((left < 0.25 ? left : 0.25) * 1e6));
    }
}

double cancel_shield(int64_t seconds) {
    double previous = shielded_until;
    shielded_until = clock_monotonic() + (double)seconds;
    return previous;
}

void cancel_unshield(const double *previous) {
    shielded_until = *previous;
}
