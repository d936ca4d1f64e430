#include "common/notify/overdue.h"

#include "common/base/clock.h"
#include "common/notify/notifier.h"
#include "common/notify/outbox.h"

#include <math.h>

Expectation overdue_expect(const ScheduleSpec *spec, const ScheduleStatus *status, const Cron *cron, int64_t since,
                           int64_t jitter) {
    int64_t usual_duration = (int64_t)fmax(0, fmin(status->last_success.duration_seconds, INT32_MAX));
    int64_t grace = spec->overdue_after.seconds ? spec->overdue_after.seconds : larger(HOUR, 2 * usual_duration);
    int64_t due = cron_next(cron, larger(status->last_success.start_time - jitter, since)) + jitter;
    return (Expectation){due, due + grace};
}

char *overdue_text(int64_t due) {
    return text_format("a backup was due at %s, and none has succeeded since", time_label(due).text);
}

void overdue_post(ScheduleStatus *status, const ScheduleSpec *spec, int64_t due) {
    auto_free char *text = overdue_text(due);
    VECTOR_EACH(entry, &status->notifications) {
        if (text_equal(entry->warning, text)) return;
    }
    VECTOR_EACH(channel, &spec->notifications) {
        if (notifier_wants(spec, channel, EVENT_BACKUP_OVERDUE))
            outbox_replace(&status->notifications, channel, EVENT_BACKUP_OVERDUE)->warning = text_copy(text);
    }
}
