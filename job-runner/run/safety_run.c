#include "job-runner/run/safety_run.h"

#include "common/base/cancel.h"
#include "job-runner/report/progress.h"
#include "job-runner/run/commit.h"
#include "job-runner/run/parallel_dumps.h"
#include "job-runner/run/prepare.h"
#include "job-runner/run/upload.h"

void safety_run_free(SafetyRun *safety) {
    VECTOR_EACH(saved, &safety->artifacts) {
        manifest_entry_free(&saved->entry);
        file_key_wipe(&saved->key);
    }
    free(safety->artifacts.items);
    free(safety->id);
    free(safety->folder);
}

static Error *make_backup(NewBackup *backup, Sources *sources, const char *token, Artifacts *artifacts) {
    auto_strings Strings keys = {0};
    TRY(stage_prepare(backup, sources, token, &keys));
    *artifacts = stage_dump(backup, sources, false);
    if (!artifacts_count_dumped(artifacts)) return NULL;
    stage_upload(backup, artifacts);
    VerifyResult verified = stage_verify(backup, artifacts, backup->schedule->spec->verify.level);
    backup->report->status.verification = verified.verification; // which owns it from here on
    TRY(cancel_check());
    VECTOR_EACH(destination, &backup->schedule->destinations) {
        destination_fail(destination, TAKE(new_backup_copy(backup, destination)->rejection));
    }
    stage_commit(backup, artifacts, &keys, &verified);
    return NULL;
}

// One that can be read back, if there is any.
static const Destination *best_holder(const NewBackup *backup) {
    const Destination *holder = NULL;
    VECTOR_EACH(destination, &backup->schedule->destinations) {
        if (new_backup_copy(backup, destination)->committed && (!holder || holder->store->is_cold))
            holder = destination;
    }
    return holder;
}

Error *run_safety_backup(Schedule *schedule, Sources *sources, const char *token, SafetyRun *safety) {
    auto_report Report report = report_begin();
    report.quiet = true;
    CLEANUP(new_backup_close) NewBackup backup = new_backup_open(schedule, &report);
    backup.is_safety_backup = true;
    CLEANUP(artifacts_free) Artifacts artifacts = {0};
    auto_error Error *error = make_backup(&backup, sources, token, &artifacts);
    stage_discard(&backup);
    const Destination *holder = best_holder(&backup);
    if (!holder) {
        error_keep_first(&error, TAKE(report.failure));
        return error ? TAKE(error) : cancel_check();
    }
    *safety = (SafetyRun){.id = text_copy(backup.id), .folder = text_copy(backup.folder), .store = holder->store};
    VECTOR_EACH(artifact, &artifacts) {
        if (artifact->error)
            error_keep_first(&error, error_context(error_copy(artifact->error), "\"%s\"", artifact->item->name));
        else
            *VECTOR_ADD(&safety->artifacts) = (SavedArtifact){.source = (size_t)(artifact->source - sources->items),
                                                              .entry = artifact_manifest_entry(artifact, holder),
                                                              .key = artifact->encoding.key};
    }
    const Error *missed = schedule_first_failure(schedule);
    if (missed) progress_warn("the safety backup is not in every destination: %s", missed->message);
    return TAKE(error);
}
