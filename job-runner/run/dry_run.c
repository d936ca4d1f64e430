#include "job-runner/run/dry_run.h"

#include "common/base/cancel.h"
#include "common/notify/notifier.h"
#include "common/spec/schedule.h"
#include "job-runner/retention/foreign.h"
#include "job-runner/run/hooks.h"
#include "job-runner/source/tools.h"

// Takes `error`, and says whether the check passed.
static bool record(Report *report, const char *kind, const char *subject, Error *error, const char *finding) {
    auto_free char *name = text_format("%s%s%s", kind, subject ? " " : "", subject ? subject : "");
    Json *check =
        json_append(json_ensure_array(report->status, "checks"),
                    json_build("{'name':%s,'passed':%j,'message':%s}", name, cJSON_CreateBool(!error), finding));
    if (error) json_set_error(check, error);
    bool passed = !error;
    error_keep_first(&report->failure, error);
    return passed;
}

static void check_source(const Schedule *schedule, Source *source, Report *report) {
    const char *engine = source->driver->field;
    Error *error = source->driver->prepare(source, json_text(schedule->spec, "verify.level"));
    if (error && !error_is_about_tools(error)) {
        record(report, "source", engine, error, NULL);
        return;
    }
    const Json *about = source->about;
    auto_free char *tool = text_printable(
        text_format("%s %s%s%s", json_text(about, "tool"), json_text(about, "toolVersion"),
                    json_get(about, "serverVersion") ? " suits server " : "", json_text(about, "serverVersion")));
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
    report_stage(report, "check", 0);
    cancel_after(json_duration(schedule->spec, "timeout"));
    schedule_hurry(schedule);
    record(report, "spec", NULL, NULL, "valid");
    bool foreign = json_get(schedule->spec, "foreign");
    if (!foreign) {
        record(report, "keys", NULL, codec_check_keys(schedule->spec, &schedule->secrets, NULL),
               json_get(schedule->spec, "encryption.none") ? "no encryption" : "usable");
        check_sources(schedule, report);
    }
    VECTOR_EACH(destination, &schedule->destinations) {
        (foreign ? check_foreign_files : check_destination)(schedule, destination, report);
    }
    JSON_EACH(list, json_get(schedule->spec, "hooks")) {
        JSON_EACH(hook, list) {
            record(report, "hook", json_text(hook, "name"), hook_check(hook, schedule), "found");
        }
    }
    JSON_EACH(channel, json_get(schedule->spec, "notifications")) {
        record(report, "notifier", json_text(channel, "name"), notifier_send(channel, &schedule->secrets, NULL),
               "reachable");
    }
    cancel_after(0);
    report_end(report, report->failure ? PHASE_FAILED : PHASE_SUCCEEDED, "DryRunPassed",
               "every check passed; nothing was written");
}
