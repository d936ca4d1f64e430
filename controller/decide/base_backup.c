#include "controller/decide/base_backup.h"

#include "common/base/clock.h"
#include "common/base/encoding.h"
#include "common/base/retry.h"
#include "common/spec/job.h"
#include "controller/decide/slots.h"
#include "controller/objects/members.h"

enum { NOTICE_SECONDS = 3 * JOB_STREAM_REPORT_SECONDS, FIRST_DELAY = 60, LONGEST_DELAY = 15 * 60 };

// A backup that has just ended may be the one that is needed, and the stream has yet to say so.
static int64_t next_attempt_time(const Family *family, const BaseBackupNeed *need) {
    int64_t delay =
        need->attempts ? (int64_t)backoff_delay(FIRST_DELAY, need->attempts, LONGEST_DELAY) : NOTICE_SECONDS;
    int64_t time = need->attempts ? need->since + delay : 0;
    VECTOR_EACH(run, &family->runs) {
        int64_t ended = (*run)->status.completion_time;
        if (!workload_is_dry_run(*run) && ended >= need->since) time = larger(time, ended + delay);
    }
    return time;
}

bool base_backup_due_run(const Family *family, int64_t now, PointInTimeStatus *stream, Workload *run) {
    BaseBackupNeed *need = &stream->base_backup;
    if (!stream->base_backup_wanted) {
        // Not at once, since a new pod does not know yet what it needs.
        if (now >= need->since + HOUR) base_backup_need_free(need);
        return false;
    }
    if (!text_equal(need->need, stream->base_backup_wanted)) {
        base_backup_need_assign(need,
                                &(BaseBackupNeed){.present = true, .need = stream->base_backup_wanted, .since = now});
        return false;
    }
    if (stream->silent || need->attempts >= BASE_BACKUP_ATTEMPTS || workload_first_in_line(family) ||
        now < next_attempt_time(family, need))
        return false;
    auto_free char *identity =
        text_format("%s %lld %s", family->schedule.metadata.uid, (long long)need->since, need->need);
    auto_free char *cause =
        text_format("base-%.6s-%lld", sha256_hex(identity, strlen(identity)).text, (long long)need->attempts + 1);
    *run = slots_new_run(&family->schedule.metadata, cause);
    return true;
}
