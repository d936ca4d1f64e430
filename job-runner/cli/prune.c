#include "job-runner/retention/prune.h"

#include "common/base/clock.h"
#include "common/base/log.h"
#include "common/base/output.h"
#include "job-runner/cli/command.h"
#include "job-runner/retention/foreign.h"
#include "job-runner/standalone/journal.h"

static void add_rows(Table *table, const char *action, const PruneDecisionList *decisions) {
    VECTOR_EACH(decision, decisions) {
        auto_free char *why = strings_join(&decision->reasons, ", ");
        TABLE_ROW(table, action, decision->destination, decision->id, why);
    }
}

static void add_decisions(PruneDecisionList *to, const PruneDecisionList *from) {
    VECTOR_EACH(decision, from) {
        *VECTOR_ADD(to) = prune_decision_copy(decision);
    }
}

static Error *prune_destination(const Schedule *schedule, Destination *destination, const PruneOptions *options,
                                PruneResult *outcome) {
    Retry retry = schedule_retry(schedule);
    CLEANUP(prune_result_free) PruneResult result = {0};
    TRY(prune_with_retries(schedule, destination, options, &retry, &result));
    if (result.hold) log_warning("%s", result.hold);
    if (result.note) log_warning("\"%s\": %s", destination->name, result.note);
    outcome->wal_objects += result.wal_objects;
    add_decisions(&outcome->keep, &result.keep);
    add_decisions(&outcome->delete, &result.delete);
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
    CLEANUP(prune_result_free) PruneResult outcome = {0};
    VECTOR_EACH(destination, &schedule.destinations) {
        if (!destination->error)
            destination_fail(destination, prune_destination(&schedule, destination, &options, &outcome));
        log_failure(LEVEL_ERROR, destination->error);
    }
    const Error *failure = schedule_first_failure(&schedule);
    invocation->exit_code = failure && schedule_usable_count(&schedule) ? EXIT_PARTIAL : exit_code_of(failure);
    if (!schedule_usable_count(&schedule)) return NULL;
    if (invocation->as_json) {
        Json *json = json_build("{'keep':%j,'delete':%j,'dryRun':%j}", prune_decision_list_write(&outcome.keep),
                                prune_decision_list_write(&outcome.delete), cJSON_CreateBool(options.dry_run));
        if (schedule.spec->point_in_time.present) json_set_integer(json, "walObjects", outcome.wal_objects);
        output_owned_json(json);
        return NULL;
    }
    Table table = {0};
    TABLE_ROW(&table, "ACTION", "DESTINATION", "ID", "REASONS");
    add_rows(&table, "keep", &outcome.keep);
    add_rows(&table, options.dry_run ? "would delete" : "deleted", &outcome.delete);
    table_print(&table, stdout);
    if (outcome.wal_objects)
        printf("%s %lld objects of WAL\n", options.dry_run ? "would delete" : "deleted",
               (long long)outcome.wal_objects);
    return NULL;
}

const Command PRUNE_COMMAND = {
    .name = "prune",
    .usage = "-f FILE [NAME] [--dry-run] [--now TIME]",
    .summary = "Delete the backups that no retention rule keeps",
    .flags = (const Flag[]){FILE_FLAGS,
                            DESTINATION_FLAG,
                            {.name = "dry-run", .help = "show what would go, and delete nothing"},
                            {.name = "now", .placeholder = "TIME", .help = "judge as of this RFC 3339 time"},
                            {0}},
    .most_words = 1,
    .run = prune};
