#include "common/base/log.h"
#include "common/base/output.h"
#include "common/spec/schedule.h"
#include "common/time/clock.h"
#include "job-runner/cli/command.h"
#include "job-runner/cli/journal.h"

static Error *wanted_schedules(Invocation *invocation, Strings *names) {
    const char *word = invocation_word(invocation, 0), *namespace = argument_text(&invocation->arguments, "namespace");
    if (argument_given(&invocation->arguments, "file")) {
        auto_resources Resources schedules = {0};
        TRY(invocation_schedules(invocation, word, &schedules));
        VECTOR_EACH(resource, &schedules) {
            TRY(invocation_validate(*resource));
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

static Error *describe(const char *full_name, int64_t shown, Json *statuses) {
    auto_free char *namespace = text_slice(full_name, strcspn(full_name, "/"));
    auto_journal Journal journal = {0};
    TRY(journal_peek(&journal, namespace, basename(full_name)));
    Json *status = json_append(statuses, json_build("{'namespace':%s,'schedule':%s}", namespace, basename(full_name)));
    json_merge(status, json_get(journal.content, "memory"));
    Json *runs = json_ensure_array(status, "runs");
    JSON_EACH(run, json_get(journal.content, "runs")) {
        if (shown-- > 0) json_append(runs, json_copy(run));
    }
    return NULL;
}

static bool judge_age(Json *status, int64_t max_age) {
    int64_t last = json_time(status, "lastSuccess.time");
    bool healthy = last && clock_now() - last <= max_age;
    json_set_flag(status, "healthy", healthy);
    if (!healthy)
        log_write(LEVEL_ERROR, "%s/%s has had no successful backup within %s (last: %s)",
                  json_text(status, "namespace"), json_text(status, "schedule"), duration_label((double)max_age).text,
                  last ? time_label(last).text : "never");
    return healthy;
}

static void print_statuses(const Json *statuses) {
    Table table = {0};
    TABLE_ROW(&table, "SCHEDULE", "RUN", "STARTED", "PHASE", "DURATION", "RESULT");
    JSON_EACH(status, statuses) {
        auto_free char *name = text_format("%s/%s", json_text(status, "namespace"), json_text(status, "schedule"));
        if (!json_first(json_get(status, "runs"))) TABLE_ROW(&table, name, "-", "-", "-", "-", "no runs yet");
        JSON_EACH(run, json_get(status, "runs")) {
            TABLE_ROW(&table, name, json_text(run, "run"), json_text(run, "startTime"), json_text(run, "phase"),
                      json_get(run, "durationSeconds") ? duration_label(json_number(run, "durationSeconds")).text : "-",
                      json_text(run, "message"));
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
        return FAIL(ERROR_MISSING, "NoRuns", "Run this as the user, and with the HOLDFAST_STATE_DIR, of the backups.",
                    "the journal holds no runs");
    auto_json Json *statuses = json_array();
    VECTOR_EACH(name, &names) {
        TRY(describe(*name, shown, statuses));
    }
    JSON_EACH(each, max_age >= 0 ? statuses : NULL) {
        if (!judge_age(each, max_age)) invocation->exit_code = EXIT_FAILED;
    }
    (invocation->as_json ? output_json : print_statuses)(statuses);
    return NULL;
}

const Command STATUS_COMMAND = {
    "status",
    "[-f FILE] [NAME] [--max-age DURATION]",
    "Show the runs made on this machine",
    (const Flag[]){FILE_FLAGS,
                   {"last", 0, "N", "show this many runs of each schedule (default 10)"},
                   {"max-age", 0, "DURATION", "exit 1 unless each schedule has succeeded within this time"},
                   {0}},
    1,
    status};
