// With no controller to watch the clock, a timer calls this.
#include "common/base/clock.h"
#include "common/base/log.h"
#include "common/notify/daily_summary.h"
#include "common/notify/overdue.h"
#include "common/spec/schedule.h"
#include "job-runner/cli/command.h"
#include "job-runner/standalone/notification_sender.h"

// The slot that is overdue, or 0. The journal's first sight of a schedule stands in for its creation.
static int64_t overdue_slot(const ScheduleSpec *spec, const ScheduleStatus *memory, int64_t now) {
    Cron cron;
    auto_error Error *invalid = schedule_check(spec, &cron);
    if (invalid || spec->suspend || !memory->first_seen_time) return 0;
    Expectation expectation =
        overdue_expect(spec, memory, &cron, memory->last_success.present ? 0 : memory->first_seen_time, 0);
    return now >= expectation.overdue ? expectation.due : 0;
}

static Health health_of(const ScheduleSpec *spec, const ScheduleStatus *memory, int64_t now) {
    if (memory->last_run.present && memory->last_run.phase != PHASE_SUCCEEDED) return HEALTH_FAILING;
    if (overdue_slot(spec, memory, now)) return HEALTH_OVERDUE;
    if (spec->suspend) return HEALTH_SUSPENDED;
    return memory->last_success.present ? HEALTH_HEALTHY : HEALTH_NO_BACKUP_YET;
}

static Error *add_status(BackupSchedule *resource, int64_t now) {
    auto_journal Journal journal = {0};
    TRY(journal_peek(&journal, resource->metadata.namespace, resource->metadata.name));
    schedule_status_assign(&resource->status, &journal.content.memory);
    resource->status.health = health_of(&resource->spec, &resource->status, now);
    return NULL;
}

static void post_summaries(ScheduleStatus *memory, const BackupSchedule *resource, const BackupScheduleList *all,
                           int64_t now) {
    if (summary_next_time(resource, memory) > now) return;
    CLEANUP(summaries_free) Summaries summaries = {0};
    VECTOR_EACH(other, all) {
        if (text_equal(other->metadata.namespace, resource->metadata.namespace))
            summaries_add(&summaries, other, &other->status);
    }
    summary_post(memory, resource, &summaries, now);
}

static Error *notify_for(Invocation *invocation, const BackupSchedule *resource, const BackupScheduleList *all,
                         int64_t now) {
    auto_journal Journal journal = {0};
    TRY(journal_open(&journal, resource->metadata.namespace, resource->metadata.name));
    ScheduleStatus *memory = &journal.content.memory;
    if (!memory->first_seen_time) memory->first_seen_time = now;
    if (!memory->last_summary_time) memory->last_summary_time = now;
    int64_t overdue = overdue_slot(&resource->spec, memory, now);
    if (overdue) overdue_post(memory, &resource->spec, overdue);
    post_summaries(memory, resource, all, now);
    TRY(journal_save(&journal));
    auto_schedule Schedule schedule = invocation_open(invocation, resource);
    if (!sender_deliver_journal(&schedule, &journal)) invocation->exit_code = EXIT_FAILED;
    return NULL;
}

static Error *notify(Invocation *invocation) {
    int64_t now = clock_now();
    TRY(argument_time(&invocation->arguments, "now", &now));
    auto_resources Resources documents = {0};
    TRY(invocation_schedules(invocation, NULL, &documents));
    CLEANUP(backup_schedule_list_free) BackupScheduleList schedules = {0};
    VECTOR_EACH(document, &documents) {
        BackupSchedule *resource = VECTOR_ADD(&schedules);
        TRY(invocation_validate(*document, resource));
        TRY(add_status(resource, now));
    }
    VECTOR_EACH(resource, &schedules) {
        auto_error Error *error = notify_for(invocation, resource, &schedules, now);
        if (!error || error_is(error, REASON_ALREADY_RUNNING)) continue; // its turn comes at the next call
        log_failure(LEVEL_ERROR, error);
        invocation->exit_code = EXIT_FAILED;
    }
    return NULL;
}

const Command NOTIFY_COMMAND = {
    .name = "notify",
    .usage = "-f FILE",
    .summary = "Send what is due: undelivered notices, overdue alarms and summaries",
    .flags = (const Flag[]){FILE_FLAGS,
                            {.name = "now", .placeholder = "TIME", .help = "judge as of this RFC 3339 time"},
                            {0}},
    .run = notify};
