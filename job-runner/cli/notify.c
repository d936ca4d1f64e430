// With no controller to watch the clock, a timer calls this.
#include "common/base/log.h"
#include "common/notify/bulletins.h"
#include "common/spec/schedule.h"
#include "common/time/clock.h"
#include "job-runner/cli/command.h"
#include "job-runner/cli/herald.h"

// The slot that is overdue, or 0. The journal's first sight of a schedule stands in for its creation.
static int64_t overdue_slot(const Json *resource, const Json *memory, int64_t now) {
    Cron cron;
    auto_error Error *invalid = schedule_check(json_get(resource, "spec"), &cron);
    if (invalid || json_flag(resource, "spec.suspend") || !json_get(memory, "firstSeenTime")) return 0;
    Expectation expectation =
        bulletin_expect(json_get(resource, "spec"), memory, &cron,
                        json_get(memory, "lastSuccess") ? 0 : json_time(memory, "firstSeenTime"), 0);
    return now >= expectation.overdue ? expectation.due : 0;
}

static Error *add_status(Json *resource, int64_t now) {
    auto_journal Journal journal = {0};
    TRY(journal_peek(&journal, object_namespace(resource), object_name(resource)));
    Json *status = json_set(resource, "status", json_copy(json_get(journal.content, "memory")));
    bool failing = json_get(status, "lastRun") && !json_is(status, "lastRun.phase", PHASE_SUCCEEDED);
    json_set_string(status, "health",
                    failing                               ? "Failing"
                    : overdue_slot(resource, status, now) ? "Overdue"
                    : json_flag(resource, "spec.suspend") ? "Suspended"
                    : json_get(status, "lastSuccess")     ? "Healthy"
                                                          : "NoBackupYet");
    return NULL;
}

static Error *notify_for(Invocation *invocation, const Json *resource, const Resources *all, int64_t now) {
    auto_journal Journal journal = {0};
    TRY(journal_open(&journal, object_namespace(resource), object_name(resource)));
    Json *memory = json_get(journal.content, "memory");
    if (!json_get(memory, "firstSeenTime")) json_set_time(memory, "firstSeenTime", now);
    if (!json_get(memory, "lastSummaryTime")) json_set_time(memory, "lastSummaryTime", now);
    auto_json Json *neighbours = json_array();
    VECTOR_EACH(other, all) {
        if (text_equal(object_namespace(*other), object_namespace(resource)))
            json_append(neighbours, json_copy(*other));
    }
    if (overdue_slot(resource, memory, now))
        bulletin_post_overdue(memory, resource, overdue_slot(resource, memory, now));
    bulletin_post_summaries(memory, resource, neighbours, now);
    TRY(journal_save(&journal));
    auto_schedule Schedule schedule = invocation_open(invocation, resource);
    if (!herald_deliver_journal(&schedule, &journal)) invocation->exit_code = EXIT_FAILED;
    return NULL;
}

static Error *notify(Invocation *invocation) {
    int64_t now = clock_now();
    TRY(argument_time(&invocation->arguments, "now", &now));
    auto_resources Resources schedules = {0};
    TRY(invocation_schedules(invocation, NULL, &schedules));
    VECTOR_EACH(resource, &schedules) {
        TRY(invocation_validate(*resource));
        TRY(add_status(*resource, now));
    }
    VECTOR_EACH(resource, &schedules) {
        auto_error Error *error = notify_for(invocation, *resource, &schedules, now);
        if (!error || error_is(error, "AlreadyRunning")) continue; // its turn comes at the next call
        log_failure(LEVEL_ERROR, error);
        invocation->exit_code = EXIT_FAILED;
    }
    return NULL;
}

const Command NOTIFY_COMMAND = {"notify",
                                "-f FILE",
                                "Send what is due: undelivered notices, overdue alarms and summaries",
                                (const Flag[]){FILE_FLAGS, {"now", 0, "TIME", "judge as of this RFC 3339 time"}, {0}},
                                0,
                                notify};
