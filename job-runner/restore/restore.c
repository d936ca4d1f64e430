#include "job-runner/restore/restore.h"

#include "common/base/cancel.h"
#include "common/base/clock.h"
#include "common/base/log.h"
#include "common/spec/restore_target.h"
#include "common/spec/schedule.h"
#include "job-runner/load/path.h"
#include "job-runner/report/progress.h"
#include "job-runner/restore/directory.h"
#include "job-runner/restore/extraction.h"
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
    ScheduleSpec spec; // with the restore's login
    Sources targets;
    Selection selection;
    Extraction extraction;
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
    extraction_close(&self->extraction);
    schedule_spec_free(&self->spec);
}

static Error *override_source(SourceSpec *source, const RestoreTarget *target, const char *field) {
    Engine misfit = ENGINE_UNSET;
    if (target->postgres.present && !source->postgres.present) misfit = ENGINE_POSTGRES;
    if (target->mysql.present && !source->mysql.present) misfit = ENGINE_MYSQL;
    if (target->mongodb.present && !source->mongodb.present) misfit = ENGINE_MONGODB;
    if (target->servarr.present && !source->servarr.present) misfit = ENGINE_SERVARR;
    if (misfit)
        return FAIL(REASON_NO_RESTORE_TARGET, "Use the same kind as the schedule's source.",
                    "%s.%s does not fit the schedule", field, engine_name(misfit));
    restore_target_apply(source, target);
    return NULL;
}

static Error *open_targets(Restoration *self) {
    const Secrets *secrets = &self->schedule->secrets;
    if (self->order->directory) {
        *VECTOR_ADD(&self->targets) =
            source_open(&DIRECTORY_TARGET, &(SourceSpec){.directory = (char *)self->order->directory}, secrets);
        return NULL;
    }
    if (self->spec.source.present)
        TRY(override_source(&self->spec.source, &self->spec.restore_target, "restoreTarget"));
    TRY(override_source(&self->spec.source, self->order->target, "target"));
    self->targets = sources_open(&self->spec, secrets);
    return NULL;
}

static const char *kind_of(const ManifestEntry *artifact) {
    if (artifact->origin.engine) return engine_name(artifact->origin.engine);
    return text_or(artifact->old.unloadable_kind, "an engine that this release does not know");
}

static Error *require_key(const RestoreOrder *order, const ManifestEntry *artifact) {
    if (!artifact_is_encrypted(artifact) || !keyring_is_empty(order->request.keyring)) return NULL;
    return FAIL(REASON_KEY_REQUIRED,
                "Give the private key or the passphrase: --identity or --passphrase-file on the command line, "
                "or spec.identitySecretRef or spec.passphraseSecretRef.",
                "the backup is encrypted");
}

// A dump of the wanted databases takes the physical backup's place in the selection.
static Error *extract_databases(Restoration *self) {
    TRY(require_key(self->order, self->selection.manifest.artifacts.items));
    TRY(extraction_make(&self->extraction, self->schedule, &self->selection, self->order));
    RestoreOrder of_dump = *self->order;
    of_dump.request.choice = (BackupChoice){.id = self->extraction.backup_id};
    auto_free char *id = text_copy(self->report->status.backup_id);
    selection_close(&self->selection);
    TRY(selection_open(&self->selection, &self->extraction.schedule, &of_dump, self->report));
    text_set(&self->report->status.backup_id, id);
    VECTOR_EACH(copy, &self->selection.copies.all) {
        copy->destination = NULL; // the status keeps the one that the backup came from
    }
    return NULL;
}

static Error *prepare_physical(Restoration *self) {
    const RestoreOrder *order = self->order;
    const WalRecovery *recovery = &self->selection.recovery;
    if (recovery->base)
        text_set(&self->report->status.recovered_to, moment_label(smaller(recovery->moment, recovery->stored_to)).text);
    if (order->request.only == RESTORE_PART_FILES)
        return FAIL(REASON_DATABASE_NOT_FOUND, "Restore it without that choice.",
                    "a physical backup holds no set of files");
    if (order->request.databases->count || order->new_name) return extract_databases(self);
    if (order->directory) return NULL;
    return FAIL(
        REASON_NO_RESTORE_TARGET,
        "Recover all of it with --to DIR or spec.to, or take a database out with --include NAME or spec.databases.",
        "a physical backup cannot replace a running server");
}

static Error *add_steps(Restoration *self) {
    const RestoreOrder *order = self->order;
    bool follows_auxiliary = false;
    VECTOR_EACH(chosen, &self->selection.artifacts) {
        TRY(require_key(order, chosen->artifact));
        Source *target = order->directory ? self->targets.items : sources_find(&self->targets, chosen->artifact);
        if (!target)
            return FAIL(REASON_NO_RESTORE_TARGET, "Write it out with holdfast restore --to DIR.",
                        "this schedule has nowhere to load a backup of %s", kind_of(chosen->artifact));
        VECTOR_ADD(&self->steps)->task =
            (RestoreTask){.target = target,
                          .artifact = chosen->artifact,
                          .manifest = &self->selection.manifest,
                          .spec = &self->spec,
                          .name = chosen->name,
                          .recovery = self->selection.recovery.base ? &self->selection.recovery : NULL,
                          .ownership = order->ownership,
                          .jobs = order->jobs,
                          .overwrite = order->overwrite,
                          .accept_differences = order->accept_differences,
                          .follows_auxiliary = follows_auxiliary};
        follows_auxiliary |= chosen->artifact->facts.auxiliary;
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
    report_stage(self->report, STAGE_PLAN, 0);
    Error *problem = path_plan(task, !self->order->dry_run);
    *VECTOR_ADD(&self->report->status.plan) = plan_describe(task);
    // A wrong key should show before a safety backup is made in vain.
    bool keys_unproven = !step->checked && !task->expected;
    if (!problem && keys_unproven && (self->order->dry_run || task->plan.safety_source.present))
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
        step->replaces = step->task.plan.safety_source.present;
        *needs_safety_backup |= step->replaces;
        // Where no one step covers it all, all of the data is proven before the first write.
        step->checked |= self->selection.adoption.backup ||
                         (self->steps.count == 1 && step->task.plan.method != RESTORE_METHOD_IN_PLACE);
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
    if (error_calls_for_other_image(cause, self->order->tool_families)) return TAKE(cause);
    if (self->order->safety == SAFETY_MODE_REQUIRED)
        return FAIL(REASON_SAFETY_BACKUP_FAILED,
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
    if (self->order->safety == SAFETY_MODE_SKIP || !safety_is_needed(&self->safety)) return NULL;
    report_stage(self->report, STAGE_SAFETY_BACKUP, 0);
    Error *error = safety_make(&self->safety, self->schedule);
    const char *id = self->safety.run.id;
    if (id) {
        auto_free char *undo = self->order->undo_command ? text_format("%s %s", self->order->undo_command, id) : NULL;
        text_set(&self->report->status.safety_backup_id, id);
        text_set(&self->report->status.undo, undo);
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
    report_stage(self->report, STAGE_ROLLBACK, 0);
    SHIELD(DAY); // a second interrupt, or the end of the pod's grace period, still stops it
    auto_error Error *stuck = safety_put_back(&self->safety, task);
    RECORD_SET(&self->report->status, rolled_back, !stuck);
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
    WorkloadStatus *status = &self->report->status;
    const char *name = task->artifact->name, *target = self->order->directory ? task->plan.target : task->name;
    ArtifactStatus *record = VECTOR_ADD(&status->artifacts);
    *record = (ArtifactStatus){.name = text_copy(name), .target = text_copy(target), .method = task->plan.method};
    if (!self->order->directory)
        record->comparison = result->comparison ? result->comparison : COMPARISON_NO_FINGERPRINT;
    status->restored_bytes += task->artifact->size;
    log_info("restored %s to %s (%s)%s", name, target, size_label(task->artifact->size).text,
             result->comparison == COMPARISON_MATCHED ? ", and it matches its fingerprint" : "");
    VECTOR_EACH(omission, &result->omissions) {
        auto_free char *text = text_format("%s: %s", name, *omission);
        if (status->not_compared.count < OMISSION_LIMIT) strings_add(&status->not_compared, text);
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
    Restoration self = {
        .schedule = schedule, .order = order, .report = report, .spec = schedule_spec_copy(schedule->spec)};
    bool needs_safety_backup = false;
    TRY(open_targets(&self));
    TRY(selection_open(&self.selection, schedule, order, report));
    if (selection_is_physical(&self.selection)) TRY(prepare_physical(&self));
    TRY(add_steps(&self));
    TRY(make_plan(&self, &needs_safety_backup));
    if (order->dry_run && order->may_probe_destinations && needs_safety_backup && order->safety != SAFETY_MODE_SKIP)
        return judge_missing_safety_backup(&self, safety_check_destinations(schedule));
    if (order->dry_run) return NULL;
    VECTOR_EACH(step, &self.steps) {
        if (!step->checked) TRY(copies_read(&self.selection.copies, step->task.artifact, STAGE_VERIFY, (Receiver){0}));
    }
    TRY(make_safety_backup(&self));
    VECTOR_EACH(step, &self.steps) {
        TRY(restore_artifact(&self, &step->task));
    }
    return NULL;
}

void restore_conclude(Report *report, Error *error) {
    const WorkloadStatus *status = &report->status;
    const char *id = text_or_empty(status->backup_id);
    bool restored = status->artifacts.count > 0;
    Phase if_failed = restored ? PHASE_PARTIALLY_FAILED : PHASE_FAILED, phase = error ? if_failed : PHASE_SUCCEEDED;
    report_fail(report, error);
    auto_free char *summary = restored
                                  ? text_format("restored %s from \"%s\"", id, text_or_empty(status->destination))
                                  : text_format("the plan to restore %s found no problem; nothing was changed", id);
    if (status->recovered_to)
        text_replace(&summary, text_format("%s; the data is as of %s", summary, status->recovered_to));
    report_end(report, phase, restored ? REASON_RESTORED : REASON_DRY_RUN_PASSED, summary);
}
