#include "job-runner/run/run.h"

#include "common/base/cancel.h"
#include "common/base/log.h"
#include "common/base/output.h"
#include "common/notify/outbox.h"
#include "common/spec/job.h"
#include "common/spec/schedule.h"
#include "common/time/clock.h"
#include "job-runner/cli/command.h"
#include "job-runner/cli/herald.h"
#include "job-runner/cli/journal.h"
#include "job-runner/report/progress.h"
#include "job-runner/run/dry_run.h"

static Error *back_up(Schedule *schedule, Report *report) {
    auto_journal Journal journal = {0};
    TRY(journal_open(&journal, schedule->namespace, schedule->name));
    auto_free char *token = random_hex(RUNNER_TOKEN_LENGTH / 2);
    auto_strings Strings ended = journal_ended_runs(&journal);
    json_set_string(report->status, "phase", PHASE_RUNNING);
    // A full disk under the journal must not cost the backup.
    auto_error Error *unrecorded = journal_record(&journal, token, report->status);
    if (unrecorded) progress_warn("the journal misses this run: %s", unrecorded->message);
    Herald *herald = herald_start(schedule, token, report->status);
    invocation_show_progress();
    run_backup(
        schedule,
        &(RunOrder){
            .name = token, .token = token, .ended_runners = &ended, .memory = json_get(journal.content, "memory")},
        report);
    progress_stop();
    herald_finish(herald, report->status);
    outbox_post_run(report->status, schedule->resource, json_get(journal.content, "memory"));
    auto_error Error *unfinished = journal_record(&journal, token, report->status);
    log_failure(LEVEL_WARNING, unfinished);
    herald_deliver_journal(schedule, &journal);
    JSON_COPY(report->status, json_first(json_get(journal.content, "runs")), "notifications");
    json_set_string(report->status, "run", token);
    return NULL;
}

static Error *attempt(const Invocation *invocation, Json *resource, Report *report) {
    TRY(invocation_validate(resource));
    auto_schedule Schedule schedule = invocation_open(invocation, resource);
    if (!argument_given(&invocation->arguments, "dry-run")) return back_up(&schedule, report);
    run_dry(&schedule, report);
    return NULL;
}

static void print_outcome(const Json *status) {
    Table checks = {0};
    JSON_EACH(check, json_get(status, "checks")) {
        auto_free char *finding = text_format("%s%s%s", json_text(check, "message"),
                                              json_get(check, "hint") ? " - " : "", json_text(check, "hint"));
        TABLE_ROW(&checks, json_flag(check, "passed") ? "ok" : "FAILED", json_text(check, "name"), finding);
    }
    if (checks.columns) table_print(&checks, stdout);
    printf("%s/%s: %s", json_text(status, "namespace"), json_text(status, "schedule"), json_text(status, "phase"));
    if (!json_is(status, "phase", PHASE_SUCCEEDED)) printf(" (%s)", json_text(status, "reason"));
    if (json_get(status, "backupId"))
        printf(", backup %s, %s", json_text(status, "backupId"), json_text(status, "size"));
    printf(", in %s\n", duration_label(json_number(status, "durationSeconds")).text);
    fflush(stdout);
}

static ExitCode run_one(const Invocation *invocation, Json *resource, Json *results) {
    auto_report Report report = report_begin();
    Error *refusal = attempt(invocation, resource, &report);
    if (refusal) {
        report_fail(&report, refusal);
        report_end(&report, PHASE_FAILED, NULL, NULL);
    }
    Json *result = json_append(
        results, json_build("{'namespace':%s,'schedule':%s}", object_namespace(resource), object_name(resource)));
    json_merge(result, report.status);
    if (!invocation->as_json) print_outcome(result);
    return exit_code_of_report(&report);
}

static Error *run(Invocation *invocation) {
    bool all = argument_given(&invocation->arguments, "all");
    if (all && invocation_word(invocation, 0)) return USAGE_ERROR("give a name or --all, not both");
    auto_resources Resources schedules = {0};
    TRY(invocation_schedules(invocation, invocation_word(invocation, 0), &schedules));
    if (!all && schedules.count > 1)
        return USAGE_ERROR("the files hold %zu schedules; name one, or add --all", schedules.count);
    auto_json Json *results = json_array();
    size_t whole = 0, partial = 0, wanted = 0;
    VECTOR_EACH(resource, &schedules) {
        auto_free char *subject = text_format("%s/%s", object_namespace(*resource), object_name(*resource));
        if (all && json_flag(*resource, "spec.suspend")) {
            log_info("%s is suspended", subject);
            continue;
        }
        wanted++;
        if (cancel_signalled()) continue;
        log_subject(all ? subject : NULL);
        invocation->exit_code = run_one(invocation, *resource, results);
        log_subject(NULL);
        whole += invocation->exit_code == EXIT_OK;
        partial += invocation->exit_code == EXIT_PARTIAL;
    }
    if (all) invocation->exit_code = whole == wanted ? EXIT_OK : whole + partial ? EXIT_PARTIAL : EXIT_FAILED;
    if (!json_first(results)) TRY(cancel_check());
    if (invocation->as_json) output_json(all ? results : json_first(results));
    return NULL;
}

const Command RUN_COMMAND = {
    "run",
    "-f FILE [NAME | --all] [--dry-run]",
    "Make one backup now",
    (const Flag[]){FILE_FLAGS,
                   {"all", 0, NULL, "run each schedule that is not suspended, going on past failures"},
                   {"dry-run", 0, NULL, "check all that a run needs; write and send nothing"},
                   {0}},
    1,
    run};
