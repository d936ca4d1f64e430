#include "job-runner/retention/prune.h"

#include "common/base/log.h"
#include "common/base/output.h"
#include "common/time/clock.h"
#include "job-runner/cli/command.h"
#include "job-runner/cli/journal.h"
#include "job-runner/retention/foreign.h"

static void add_rows(Table *table, const char *action, const Json *entries) {
    JSON_EACH(entry, entries) {
        auto_strings Strings reasons = json_strings(json_get(entry, "reasons"));
        auto_free char *why = strings_join(&reasons, ", ");
        TABLE_ROW(table, action, json_text(entry, "destination"), json_text(entry, "id"), why);
    }
}

static void move_entries(Json *from, Json *to) {
    while (json_first(from)) json_append(to, cJSON_DetachItemViaPointer(from, from->child));
}

static Error *prune_destination(const Schedule *schedule, Destination *destination, const PruneOptions *options,
                                Json *outcome) {
    Retry retry = schedule_retry(schedule);
    CLEANUP(prune_result_free) PruneResult result = {0};
    TRY(prune_with_retries(schedule, destination, options, &retry, &result));
    if (result.hold) log_warning("%s", result.hold);
    if (result.note) log_warning("\"%s\": %s", destination->name, result.note);
    move_entries(result.keep, json_get(outcome, "keep"));
    move_entries(result.delete, json_get(outcome, "delete"));
    return NULL;
}

static Error *prune(Invocation *invocation) {
    PruneOptions options = {.now = clock_now(), .dry_run = argument_given(&invocation->arguments, "dry-run")};
    TRY(argument_time(&invocation->arguments, "now", &options.now));
    auto_schedule Schedule schedule = {0};
    TRY(invocation_schedule(invocation, &schedule));
    options.dry_run |= foreign_is_dry_run(&schedule);
    auto_journal Journal journal = {0};
    if (!options.dry_run) TRY(journal_lock_if_possible(&journal, schedule.namespace, schedule.name));
    auto_json Json *outcome = json_build("{'keep':[],'delete':[],'dryRun':%j}", cJSON_CreateBool(options.dry_run));
    VECTOR_EACH(destination, &schedule.destinations) {
        if (!destination->error)
            destination_fail(destination, prune_destination(&schedule, destination, &options, outcome));
        log_failure(LEVEL_ERROR, destination->error);
    }
    const Error *failure = schedule_first_failure(&schedule);
    invocation->exit_code = failure && schedule_usable_count(&schedule) ? EXIT_PARTIAL : exit_code_of(failure);
    if (!schedule_usable_count(&schedule)) return NULL;
    if (invocation->as_json) {
        output_json(outcome);
        return NULL;
    }
    Table table = {0};
    TABLE_ROW(&table, "ACTION", "DESTINATION", "ID", "REASONS");
    add_rows(&table, "keep", json_get(outcome, "keep"));
    add_rows(&table, options.dry_run ? "would delete" : "deleted", json_get(outcome, "delete"));
    table_print(&table, stdout);
    return NULL;
}

const Command PRUNE_COMMAND = {"prune",
                               "-f FILE [NAME] [--dry-run] [--now TIME]",
                               "Delete the backups that no retention rule keeps",
                               (const Flag[]){FILE_FLAGS,
                                              DESTINATION_FLAG,
                                              {"dry-run", 0, NULL, "show what would go, and delete nothing"},
                                              {"now", 0, "TIME", "judge as of this RFC 3339 time"},
                                              {0}},
                               1,
                               prune};
