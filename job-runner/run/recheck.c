#include "job-runner/run/recheck.h"

#include "common/base/cancel.h"
#include "common/base/log.h"
#include "job-runner/backup/codec.h"
#include "job-runner/backup/manifest.h"
#include "job-runner/report/progress.h"

static Error *check_stored_hashes(Store *store, const Backup *backup) {
    auto_manifest Manifest manifest = {0};
    TRY(manifest_load(store, backup, &manifest));
    VECTOR_EACH(artifact, &manifest.artifacts) {
        // The mark is for good, so the listing's word alone is not enough for it.
        auto_error Error *error = artifact_read(store, backup->folder, artifact, NULL, NULL);
        if (error && (error->class == ERROR_MISSING || error->class == ERROR_CORRUPT))
            TRY(artifact_check_listing(artifact, backup));
        if (error) return TAKE(error);
    }
    return NULL;
}

static void recheck_copies(const Schedule *schedule, const char *id, Report *report, Strings *damaged) {
    VECTOR_EACH(destination, &schedule->destinations) {
        const Backup *backup = destination->error ? NULL : catalog_find(&destination->catalog, id);
        if (!backup || backup->state != BACKUP_SOUND || destination->store->is_cold) continue;
        auto_error Error *error =
            WITH_RETRIES(report, schedule_retry(schedule), check_stored_hashes(destination->store, backup));
        if (!error) continue;
        bool is_damaged = error->class == ERROR_CORRUPT;
        progress_warn("backup %s on \"%s\" %s: %s", id, destination->name,
                      is_damaged ? "is damaged" : "could not be rechecked", error->message);
        if (!is_damaged) continue;
        strings_add(damaged, id);
        auto_error Error *unmarked =
            backup_mark(destination->store, backup, DAMAGED_MARKER, reason_name(error->reason));
        log_failure(LEVEL_WARNING, unmarked);
    }
}

// The catalogs are from before this run, so they hold only older backups.
static Strings regular_backup_ids(const Schedule *schedule) {
    Strings ids = {0};
    BackupRefs backups = schedule_backups(schedule);
    VECTOR_EACH(backup, &backups) {
        if ((*backup)->state != BACKUP_SAFETY) strings_add(&ids, (*backup)->id);
    }
    free(backups.items);
    return ids;
}

Recheck stage_recheck(const Schedule *schedule, const char *cursor, Report *report) {
    auto_strings Strings ids = regular_backup_ids(schedule);
    int64_t wanted = smaller(schedule->spec->verify.recheck, (int64_t)ids.count);
    if (!wanted || !ids.count) return (Recheck){0};
    report_stage(report, STAGE_RECHECK, 0);
    // The rotation goes from new to old, and then starts over: backups made meanwhile cannot keep it from ending.
    size_t next = 0;
    while (cursor && next < ids.count && strcmp(ids.items[next], cursor) >= 0) next++;
    Recheck recheck = {.present = true};
    for (; recheck.checked < wanted && !cancel_requested(); recheck.checked++) {
        if (next == ids.count) next = 0;
        const char *id = ids.items[next++];
        recheck_copies(schedule, id, report, &recheck.damaged);
        text_set(&recheck.cursor, id);
    }
    return recheck;
}
