#include "common/base/clock.h"
#include "common/base/log.h"
#include "common/base/output.h"
#include "common/spec/kube_object.h"
#include "common/spec/schedule.h"
#include "job-runner/cli/command.h"
#include "job-runner/standalone/journal.h"

static Error *wanted_schedules(Invocation *invocation, Strings *names) {
    const char *word = invocation_word(invocation, 0), *namespace = argument_text(&invocation->arguments, "namespace");
    if (argument_given(&invocation->arguments, "file")) {
        auto_resources Resources schedules = {0};
        TRY(invocation_schedules(invocation, word, &schedules));
        VECTOR_EACH(resource, &schedules) {
            auto_resource BackupSchedule valid = {0};
            TRY(invocation_validate(*resource, &valid));
            strings_take(names, text_format("%s/%s", object_namespace(*resource), object_name(*resource)));
        }
        return NULL;
    }
    auto_strings Strings known = journal_schedules();
    auto_free char *prefix = namespace ? text_format("%s/", namespace) : text_copy("");
    VECTOR_EACH(name, &known) {
        if (text_starts_with(*name, prefix) && (!word || text_equal(*name, word) || text_equal(basename(*name), word)))
            strings_add(names, *name);
    }
    return NULL;
}

static Error *describe(const char *full_name, int64_t shown, ScheduleReport *report) {
    *report = (ScheduleReport){.namespace = text_slice(full_name, strcspn(full_name, "/")),
                               .schedule = text_copy(basename(full_name)),
                               .has_runs = true};
    auto_journal Journal journal = {0};
    TRY(journal_peek(&journal, report->namespace, report->schedule));
    const RunRecordList *runs = &journal.content.runs;
    report->status = schedule_status_copy(&journal.content.memory);
    report->runs = run_record_list_copy(&(RunRecordList){runs->items, (size_t)smaller(shown, (int64_t)runs->count)});
    return NULL;
}

static bool judge_age(ScheduleReport *report, int64_t max_age) {
    int64_t last = report->status.last_success.time;
    RECORD_SET(report, healthy, last && clock_now() - last <= max_age);
    if (!report->healthy)
        log_write(LEVEL_ERROR, "%s/%s has had no successful backup within %s (last: %s)", report->namespace,
                  report->schedule, duration_label((double)max_age).text, last ? time_label(last).text : "never");
    return report->healthy;
}

static void print_statuses(const ScheduleReportList *reports) {
    Table table = {0};
    TABLE_ROW(&table, "SCHEDULE", "RUN", "STARTED", "PHASE", "DURATION", "RESULT");
    VECTOR_EACH(report, reports) {
        auto_free char *name = text_format("%s/%s", report->namespace, report->schedule);
        if (!report->runs.count) TABLE_ROW(&table, name, "-", "-", "-", "-", "no runs yet");
        VECTOR_EACH(run, &report->runs) {
            const WorkloadStatus *status = &run->status;
            TABLE_ROW(&table, name, text_or_empty(run->run), time_label(status->start_time).text,
                      phase_name(status->phase),
                      status->has_duration_seconds ? duration_label(status->duration_seconds).text : "-",
                      text_or_empty(status->cause.message));
        }
    }
    table_print(&table, stdout);
}

static Error *status(Invocation *invocation) {
    int64_t shown = 10, max_age = -1;
    TRY(argument_integer(&invocation->arguments, "last", 1, 100, &shown));
    TRY(argument_duration(&invocation->arguments, "max-age", &max_age));
    auto_strings Strings names = {0};
    TRY(wanted_schedules(invocation, &names));
    if (!names.count && max_age >= 0)
        return FAIL(REASON_NO_RUNS, "Run this as the user, and with the HOLDFAST_STATE_DIR, of the backups.",
                    "the journal holds no runs");
    CLEANUP(schedule_report_list_free) ScheduleReportList reports = {0};
    VECTOR_EACH(name, &names) {
        TRY(describe(*name, shown, VECTOR_ADD(&reports)));
    }
    VECTOR_EACH(report, &reports) {
        if (max_age >= 0 && !judge_age(report, max_age)) invocation->exit_code = EXIT_FAILED;
    }
    if (invocation->as_json)
        output_owned_json(schedule_report_list_write(&reports));
    else
        print_statuses(&reports);
    return NULL;
}

const Command STATUS_COMMAND = {
    .name = "status",
    .usage = "[-f FILE] [NAME] [--max-age DURATION]",
    .summary = "Show the runs made on this machine",
    .flags =
        (const Flag[]){
            FILE_FLAGS,
            {.name = "last", .placeholder = "N", .help = "show this many runs of each schedule (default 10)"},
            {.name = "max-age",
             .placeholder = "DURATION",
             .help = "exit 1 unless each schedule has succeeded within this time"},
            {0}},
    .most_words = 1,
    .run = status};
