#include "job-runner/restore/restore.h"

#include "common/base/cancel.h"
#include "common/base/log.h"
#include "common/spec/schedule.h"
#include "common/time/clock.h"
#include "job-runner/load/path.h"
#include "job-runner/report/progress.h"
#include "job-runner/restore/directory.h"
#include "job-runner/restore/plan_status.h"
#include "job-runner/restore/safety.h"
#include "job-runner/restore/selection.h"
#include "job-runner/source/tools.h"

enum { OMISSION_LIMIT = 20 };

typedef struct {
    RestoreTask task;
    bool checked;  // all of its artifact has been read once, or need not be
    bool replaces; // its target holds something
} Step;

typedef struct {
    Schedule *schedule;
    const RestoreOrder *order;
    Report *report;
    Json *spec; // with the restore's login
    Json *directory;
    Sources targets;
    Selection selection;
    VECTOR(Step) steps;
    SafetyBackup safety;
} Restoration;

static void restoration_free(Restoration *self) {
    VECTOR_EACH(step, &self->steps) {
        task_free(&step->task);
    }
    free(self->steps.items);
    safety_close(&self->safety);
    sources_close(&self->targets);
    selection_close(&self->selection);
    cJSON_Delete(self->directory);
    cJSON_Delete(self->spec);
}

static Error *override_source(Json *spec, const Json *target, const char *field) {
    JSON_EACH(engine, target) {
        Json *config = json_member(json_get(spec, "source"), engine->string);
        if (!config)
            return FAIL(ERROR_INVALID, "NoRestoreTarget", "Use the same kind as the schedule's source.",
                        "%s.%s does not fit the schedule", field, engine->string);
        secrets_override(config, engine);
    }
    return NULL;
}

static Error *open_targets(Restoration *self) {
    if (self->order->directory) {
        self->directory = json_build("{'path':%s}", self->order->directory);
        *VECTOR_ADD(&self->targets) = source_open(&DIRECTORY_TARGET, self->directory, &self->schedule->secrets);
        return NULL;
    }
    if (json_get(self->spec, "source"))
        TRY(override_source(self->spec, json_get(self->schedule->spec, "restoreTarget"), "restoreTarget"));
    TRY(override_source(self->spec, self->order->target, "target"));
    self->targets = sources_open(self->spec, &self->schedule->secrets);
    return NULL;
}

static Error *add_steps(Restoration *self) {
    const RestoreOrder *order = self->order;
    bool follows_auxiliary = false;
    VECTOR_EACH(chosen, &self->selection.artifacts) {
        if (codec_is_encrypted(chosen->artifact) && keyring_is_empty(order->keyring))
            return FAIL(ERROR_INVALID, "KeyRequired",
                        "Give the private key or the passphrase: --identity or --passphrase-file on the command line, "
                        "or spec.identitySecretRef or spec.passphraseSecretRef.",
                        "the backup is encrypted");
        Source *target = order->directory ? self->targets.items : sources_find(&self->targets, chosen->artifact);
        if (!target)
            return FAIL(ERROR_INVALID, "NoRestoreTarget", "Write it out with holdfast restore --to DIR.",
                        "this schedule has nowhere to load a backup of %s", json_text(chosen->artifact, "engine"));
        VECTOR_ADD(&self->steps)->task = (RestoreTask){.target = target,
                                                       .artifact = chosen->artifact,
                                                       .manifest = self->selection.manifest,
                                                       .spec = self->spec,
                                                       .name = chosen->name,
                                                       .ownership = order->ownership,
                                                       .jobs = order->jobs,
                                                       .overwrite = order->overwrite,
                                                       .accept_differences = order->accept_differences,
                                                       .follows_auxiliary = follows_auxiliary};
        follows_auxiliary |= json_flag(chosen->artifact, "facts.auxiliary");
    }
    return NULL;
}

// With several artifacts, what each holds in memory or on the server is let go until its turn comes.
static void set_aside(const Restoration *self, RestoreTask *task) {
    if (self->steps.count == 1) return;
    task_close(task);
    fingerprint_free(TAKE(task->expected));
}

static Error *read_and_plan(Restoration *self, Step *step) {
    const Copies *copies = &self->selection.copies;
    RestoreTask *task = &step->task;
    TRY(path_read_backup(task, copies, !self->selection.failed_its_trial, &step->checked));
    report_stage(self->report, "plan", 0);
    Error *problem = path_plan(task, !self->order->dry_run);
    json_append(json_ensure_array(self->report->status, "plan"), plan_describe(task));
    // A wrong key should show before a safety backup is made in vain.
    bool keys_unproven = !step->checked && !task->expected;
    if (!problem && keys_unproven && (self->order->dry_run || task->plan.safety_source))
        return copies_check_keys(copies, task->artifact);
    return problem;
}

static void warn_of_differences(const RestoreTask *task) {
    VECTOR_EACH(difference, &task->plan.differences) {
        progress_warn("%s", *difference);
    }
}

// Every artifact is planned, so that all problems show at once.
static Error *make_plan(Restoration *self, bool *needs_safety_backup) {
    auto_error Error *first = NULL;
    VECTOR_EACH(step, &self->steps) {
        error_keep_first(&first, read_and_plan(self, step));
        TRY(cancel_check());
        step->replaces = step->task.plan.safety_source != NULL;
        *needs_safety_backup |= step->replaces;
        // Where no one step covers it all, all of the data is proven before the first write.
        step->checked |=
            self->selection.adoption.backup || (self->steps.count == 1 && step->task.plan.method != METHOD_IN_PLACE);
        if (self->order->dry_run) warn_of_differences(&step->task);
        set_aside(self, &step->task);
    }
    return TAKE(first);
}

// Takes `error`.
static Error *judge_missing_safety_backup(const Restoration *self, Error *error) {
    auto_error Error *cause = error;
    if (!cause || cancel_requested()) return TAKE(cause);
    // The controller starts the restore again in an image that has the tools.
    auto_json Json *wanted = tools_wanted();
    if (error_is_about_tools(cause) && json_find(self->order->tool_families, "", json_string(wanted, "family")))
        return TAKE(cause);
    if (self->order->safety == SAFETY_REQUIRED)
        return FAIL(ERROR_PERMANENT, "SafetyBackupFailed",
                    "Nothing was changed. Remove the cause, or go without: --safety-backup skip, or spec.safetyBackup.",
                    "no whole safety backup can be made: %s", cause->message);
    progress_warn("this restore cannot be undone, because no whole safety backup can be made: %s", cause->message);
    return NULL;
}

static Error *make_safety_backup(Restoration *self) {
    VECTOR_EACH(step, &self->steps) {
        if (!step->replaces) continue;
        if (self->steps.count > 1) TRY(task_plan(&step->task));
        safety_include(&self->safety, &step->task);
        set_aside(self, &step->task);
    }
    if (self->order->safety == SAFETY_SKIP || !safety_is_needed(&self->safety)) return NULL;
    report_stage(self->report, "safety-backup", 0);
    Error *error = safety_make(&self->safety, self->schedule);
    const char *id = self->safety.run.id;
    if (id) {
        auto_free char *undo = self->order->undo_command ? text_format("%s %s", self->order->undo_command, id) : NULL;
        json_set_string(self->report->status, "safetyBackupId", id);
        json_set_string(self->report->status, "undo", undo);
        progress_safety_backup(id);
        log_info("saved what will be replaced as the safety backup %s", id);
    }
    return judge_missing_safety_backup(self, error);
}

// Takes `error`.
static Error *undo_partial_restore(Restoration *self, RestoreTask *task, Error *error) {
    task_close(task);
    if (!task->target_changed)
        return error->hint ? error : error_hint(error, "The target is as it was. Remove the cause and restore again.");
    if (!safety_covers(&self->safety, task))
        return error_hint(error, "The target may hold a part of the backup, and there is no safety backup to put back. "
                                 "Remove the cause and restore again with overwrite.");
    report_fail(self->report, error_copy(error));
    log_info("putting the safety backup back");
    report_stage(self->report, "rollback", 0);
    SHIELD(DAY); // a second interrupt, or the end of the pod's grace period, still stops it
    auto_error Error *stuck = safety_put_back(&self->safety, task);
    json_set_flag(self->report->status, "rolledBack", !stuck);
    if (stuck)
        error_hint(self->report->failure,
                   "The target may hold a part of the backup. Restore the safety backup %s with overwrite; putting it "
                   "back just now failed: %s",
                   self->safety.run.id, stuck->message);
    else
        error_hint(self->report->failure, "The safety backup was put back, so the target is as it was. %s",
                   error->hint ? error->hint : "Remove the cause and restore again.");
    log_write(stuck ? LEVEL_ERROR : LEVEL_INFO, "%s", self->report->failure->hint);
    return error;
}

static void record_restored(Restoration *self, const RestoreTask *task, const PathResult *result) {
    static const char *const COMPARISONS[] = {
        [COMPARISON_NONE] = "NoFingerprint", [COMPARISON_MATCHED] = "Matched", [COMPARISON_ACCEPTED] = "Accepted"};
    Json *status = self->report->status;
    const char *name = json_text(task->artifact, "name"),
               *target = self->order->directory ? task->plan.target : task->name;
    json_append(json_ensure_array(status, "artifacts"),
                json_build("{'name':%s,'target':%s,'method':%s,'comparison':%s}", name, target,
                           method_name(task->plan.method),
                           self->order->directory ? NULL : COMPARISONS[result->comparison]));
    json_set_integer(status, "restoredBytes",
                     json_integer(status, "restoredBytes") + json_integer(task->artifact, "size"));
    log_info("restored %s to %s (%s)%s", name, target, size_label(json_integer(task->artifact, "size")).text,
             result->comparison == COMPARISON_MATCHED ? ", and it matches its fingerprint" : "");
    VECTOR_EACH(omission, &result->omissions) {
        auto_free char *text = text_format("%s: %s", name, *omission);
        Json *omissions = json_ensure_array(status, "notCompared");
        if (json_count(omissions) < OMISSION_LIMIT) json_append_string(omissions, text);
        log_info("not compared: %s", text);
    }
}

static Error *restore_artifact(Restoration *self, RestoreTask *task) {
    const Copies *copies = &self->selection.copies;
    task->follows_auxiliary = false;
    if (self->steps.count > 1 && !self->selection.failed_its_trial) TRY(path_read_fingerprint(task, copies));
    // The target may have changed while other artifacts were restored, or while the safety backup was made.
    if (self->steps.count > 1 || safety_is_needed(&self->safety)) TRY(task_plan(task));
    CLEANUP(path_result_free) PathResult result = {0};
    warn_of_differences(task);
    Error *error = path_load(task, copies, &result);
    if (error) return undo_partial_restore(self, task, error);
    warn_of_differences(task); // the load may have found more
    record_restored(self, task, &result);
    set_aside(self, task);
    return NULL;
}

Error *restore_backup(Schedule *schedule, const RestoreOrder *order, Report *report) {
    CLEANUP(restoration_free)
    Restoration self = {.schedule = schedule, .order = order, .report = report, .spec = json_copy(schedule->spec)};
    bool needs_safety_backup = false;
    TRY(open_targets(&self));
    TRY(selection_open(&self.selection, schedule, order, report));
    TRY(add_steps(&self));
    TRY(make_plan(&self, &needs_safety_backup));
    if (order->dry_run && order->may_probe_destinations && needs_safety_backup && order->safety != SAFETY_SKIP)
        return judge_missing_safety_backup(&self, safety_check_destinations(schedule));
    if (order->dry_run) return NULL;
    VECTOR_EACH(step, &self.steps) {
        if (!step->checked) TRY(copies_read(&self.selection.copies, step->task.artifact, "verify", (Receiver){0}));
    }
    TRY(make_safety_backup(&self));
    VECTOR_EACH(step, &self.steps) {
        TRY(restore_artifact(&self, &step->task));
    }
    return NULL;
}

void restore_conclude(Report *report, Error *error) {
    const Json *status = report->status;
    bool restored = json_get(status, "artifacts") != NULL;
    const char *phase = !error ? PHASE_SUCCEEDED : restored ? PHASE_PARTIALLY_FAILED : PHASE_FAILED;
    report_fail(report, error);
    auto_free char *summary = restored ? text_format("restored %s from \"%s\"", json_text(status, "backupId"),
                                                     json_text(status, "destination"))
                                       : text_format("the plan to restore %s found no problem; nothing was changed",
                                                     json_text(status, "backupId"));
    report_end(report, phase, restored ? "Restored" : "DryRunPassed", summary);
}

Error *safety_mode_parse(const char *text, SafetyMode *mode) {
    static const char *const NAMES[] = {[SAFETY_AUTO] = "auto", [SAFETY_REQUIRED] = "required", [SAFETY_SKIP] = "skip"};
    for (*mode = SAFETY_AUTO; *mode < LENGTH(NAMES); ++*mode)
        if (!text || text_equal(text, NAMES[*mode])) return NULL;
    return FAIL(ERROR_INVALID, "Usage", "See --help.", "--safety-backup must be auto, required or skip");
}
