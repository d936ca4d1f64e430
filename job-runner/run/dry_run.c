#include "job-runner/run/dry_run.h"

#include "common/base/cancel.h"
#include "common/notify/notifier.h"
#include "common/spec/schedule.h"
#include "common/spec/status.h"
#include "job-runner/backup/codec.h"
#include "job-runner/retention/foreign.h"
#include "job-runner/run/hooks.h"
#include "job-runner/source/source.h"
#include "job-runner/source/tools.h"

// Takes `error`, and says whether the check passed.
static bool record(Report *report, const char *kind, const char *subject, Error *error, const char *finding) {
    DryRunCheck *check = VECTOR_ADD(&report->status.checks);
    check->name = subject ? text_format("%s %s", kind, subject) : text_copy(kind);
    RECORD_SET(check, passed, !error);
    check->cause.message = text_copy_optional(finding);
    if (error) problem_set_error(&check->cause, error);
    bool passed = !error;
    error_keep_first(&report->failure, error);
    return passed;
}

static void check_source(const Schedule *schedule, Source *source, Report *report) {
    const char *engine = engine_name(source->driver->engine);
    Error *error = source->driver->prepare(source, schedule->spec->verify.level);
    if (error && !error_is_about_tools(error)) {
        record(report, "source", engine, error, NULL);
        return;
    }
    const ArtifactOrigin *origin = &source->origin;
    auto_free char *tool = text_printable(
        text_format("%s %s%s%s", text_or_empty(origin->tool), text_or_empty(origin->tool_version),
                    origin->server_version ? " suits server " : "", text_or_empty(origin->server_version)));
    if (!record(report, "tool", engine, error, tool)) return;
    VECTOR_EACH(item, &source->items) {
        error = source->driver->inspect ? source->driver->inspect(source, item) : NULL;
        auto_free char *finding =
            item->estimate ? text_format("readable, about %s", size_label(item->estimate).text) : text_copy("readable");
        record(report, "source", item->name, error, finding);
    }
}

static void check_sources(const Schedule *schedule, Report *report) {
    auto_sources Sources sources = sources_open(schedule->spec, &schedule->secrets);
    size_t items = 0;
    VECTOR_EACH(source, &sources) {
        check_source(schedule, source, report);
        items += source->items.count;
    }
    if (!items && !report->failure) record(report, "source", "files", nothing_to_back_up(), NULL);
}

static void check_destination(const Schedule *schedule, Destination *destination, Report *report) {
    if (!destination->error) destination_fail(destination, destination_list_own(schedule, destination));
    size_t backups = 0;
    VECTOR_EACH(backup, &destination->catalog) {
        backups += backup->state == BACKUP_SOUND;
    }
    auto_free char *finding = text_format("readable, with %zu backups", backups);
    if (!record(report, "destination", destination->name, error_copy(destination->error), finding) ||
        !destination->store->driver->probe)
        return;
    const Backup *newest = catalog_newest_sound(&destination->catalog);
    record(report, "free space", destination->name, store_probe(destination->store, newest ? newest->size : 0),
           "writable, with room for a backup like the last");
}

static void check_foreign_files(const Schedule *schedule, Destination *destination, Report *report) {
    auto_objects ObjectList files = {0};
    if (!destination->error) destination_fail(destination, foreign_list(schedule, destination, &files));
    auto_free char *finding = text_format("readable, with %zu files that match", files.count);
    record(report, "destination", destination->name, error_copy(destination->error), finding);
}

void run_dry(Schedule *schedule, Report *report) {
    report_stage(report, STAGE_CHECK, 0);
    cancel_after(schedule->spec->timeout.seconds);
    schedule_hurry(schedule);
    record(report, "spec", NULL, NULL, "valid");
    bool foreign = schedule->spec->foreign.present;
    if (!foreign) {
        record(report, "keys", NULL, codec_check_keys(schedule->spec, &schedule->secrets, NULL),
               schedule->spec->encryption.none.present ? "no encryption" : "usable");
        check_sources(schedule, report);
    }
    VECTOR_EACH(destination, &schedule->destinations) {
        (foreign ? check_foreign_files : check_destination)(schedule, destination, report);
    }
    const Hooks *hooks = &schedule->spec->hooks;
    const HookList *lists[] = {&hooks->before, &hooks->after, &hooks->on_error};
    for (size_t i = 0; i < LENGTH(lists); i++) {
        VECTOR_EACH(hook, lists[i]) {
            record(report, "hook", hook->name, hook_check(hook, schedule), "found");
        }
    }
    VECTOR_EACH(channel, &schedule->spec->notifications) {
        record(report, "notifier", channel->name, notifier_send(channel, &schedule->secrets, NULL), "reachable");
    }
    cancel_after(0);
    report_end(report, report->failure ? PHASE_FAILED : PHASE_SUCCEEDED, REASON_DRY_RUN_PASSED,
               "every check passed; nothing was written");
}
