#include "job-runner/run/prune_only.h"

#include "common/base/cancel.h"
#include "common/base/clock.h"
#include "common/base/log.h"
#include "common/spec/schedule.h"
#include "job-runner/retention/foreign.h"
#include "job-runner/retention/prune.h"

static void list_names(Strings *names, const char *verb, const PruneDecisionList *entries) {
    VECTOR_EACH(entry, entries) {
        auto_free char *name = text_printable(text_copy(entry->id));
        strings_add(names, name);
        if (verb) log_info("%s %s on \"%s\"", verb, name, entry->destination);
    }
}

static void prune_one(Schedule *schedule, Destination *destination, Report *report) {
    CLEANUP(prune_result_free) PruneResult result = {0};
    Retry retry = schedule_retry(schedule);
    if (!destination->error)
        destination_fail(destination, prune_with_retries(schedule, destination, &(PruneOptions){.now = clock_now()},
                                                         &retry, &result));
    report_attempts(report, retry.made);
    DestinationStatus *status = VECTOR_ADD(&report->status.destinations);
    status->name = text_copy(destination->name);
    status->phase = destination->error ? PHASE_FAILED : PHASE_SUCCEEDED;
    if (destination->error) {
        problem_set_brief_error(&status->cause, destination->error);
        report_fail(report, error_copy(destination->error));
        return;
    }
    prune_result_describe(&result, status);
    if (foreign_is_dry_run(schedule)) status->prune = PRUNE_OUTCOME_DRY_RUN;
    list_names(&report->status.kept_files, NULL, &result.keep);
    list_names(&report->status.deleted_files, foreign_is_dry_run(schedule) ? "would delete" : "deleted",
               &result.delete);
}

void run_prune_only(Schedule *schedule, Report *report) {
    report_stage(report, STAGE_PRUNE, 0);
    cancel_after(schedule->spec->timeout.seconds);
    VECTOR_EACH(destination, &schedule->destinations) {
        prune_one(schedule, destination, report);
    }
    cancel_after(0);
    bool dry = foreign_is_dry_run(schedule);
    auto_free char *summary =
        text_format("kept %zu files and %s %zu%s", report->status.kept_files.count, dry ? "would delete" : "deleted",
                    report->status.deleted_files.count, dry ? "; set foreign.dryRun to false to delete them" : "");
    Phase if_failed = schedule_usable_count(schedule) ? PHASE_PARTIALLY_FAILED : PHASE_FAILED;
    report_end(report, report->failure ? if_failed : PHASE_SUCCEEDED, dry ? REASON_PRUNE_DRY_RUN : REASON_PRUNED,
               summary);
}
