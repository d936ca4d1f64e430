// The run of a schedule that has spec.foreign, and so makes no backup.
#include "job-runner/run/run.h"

#include "common/base/cancel.h"
#include "common/base/log.h"
#include "common/spec/schedule.h"
#include "common/time/clock.h"
#include "job-runner/retention/foreign.h"

static void list_names(Json *status, const char *field, const char *verb, const Json *entries) {
    JSON_EACH(entry, entries) {
        auto_free char *name = text_printable(text_copy(json_text(entry, "id")));
        json_append_string(json_ensure_array(status, field), name);
        if (verb) log_info("%s %s on \"%s\"", verb, name, json_text(entry, "destination"));
    }
}

static void prune_one(Schedule *schedule, Destination *destination, Report *report) {
    CLEANUP(prune_result_free) PruneResult result = {0};
    Retry retry = schedule_retry(schedule);
    if (!destination->error)
        destination_fail(destination, prune_with_retries(schedule, destination, &(PruneOptions){.now = clock_now()},
                                                         &retry, &result));
    report_attempts(report, retry.made);
    Json *status = json_append(
        json_ensure_array(report->status, "destinations"),
        json_build("{'name':%s,'phase':%s}", destination->name, destination->error ? PHASE_FAILED : PHASE_SUCCEEDED));
    if (destination->error) {
        json_set_error(status, destination->error);
        json_set(status, "hint", NULL);
        report_fail(report, error_copy(destination->error));
        return;
    }
    prune_result_describe(&result, status);
    if (foreign_is_dry_run(schedule)) json_set_string(status, "prune", "DryRun");
    list_names(report->status, "keptFiles", NULL, result.keep);
    list_names(report->status, "deletedFiles", foreign_is_dry_run(schedule) ? "would delete" : "deleted",
               result.delete);
}

void run_prune_only(Schedule *schedule, Report *report) {
    report_stage(report, "prune", 0);
    cancel_after(json_duration(schedule->spec, "timeout"));
    VECTOR_EACH(destination, &schedule->destinations) {
        prune_one(schedule, destination, report);
    }
    cancel_after(0);
    bool dry = foreign_is_dry_run(schedule);
    auto_free char *summary =
        text_format("kept %zu files and %s %zu%s", json_count(json_get(report->status, "keptFiles")),
                    dry ? "would delete" : "deleted", json_count(json_get(report->status, "deletedFiles")),
                    dry ? "; set foreign.dryRun to false to delete them" : "");
    report_end(report,
               !report->failure                  ? PHASE_SUCCEEDED
               : schedule_usable_count(schedule) ? PHASE_PARTIALLY_FAILED
                                                 : PHASE_FAILED,
               dry ? "PruneDryRun" : "Pruned", summary);
}
