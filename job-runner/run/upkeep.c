// The stages that tend earlier backups. None of them can fail a run: their troubles are warnings.
#include "job-runner/run/run.h"

#include "common/base/cancel.h"
#include "common/base/log.h"
#include "common/time/clock.h"
#include "job-runner/report/progress.h"
#include "job-runner/retention/leftovers.h"
#include "job-runner/retention/prune.h"
#include "job-runner/retention/rotation.h"

static Error *clean_destination(Run *run, void *argument) {
    Destination *destination = argument;
    int64_t removed = 0;
    Error *error = leftovers_remove(run->schedule, destination, run->order->ended_runners, &removed);
    if (removed) log_info("removed %lld leftovers of earlier runs from \"%s\"", (long long)removed, destination->name);
    return error;
}

void stage_cleanup(Run *run) {
    report_stage(run->report, "cleanup", 0);
    VECTOR_EACH(destination, &run->schedule->destinations) {
        auto_error Error *error = destination->error ? NULL : run_with_retries(run, clean_destination, destination);
        if (error) progress_warn("clean-up of \"%s\" failed: %s", destination->name, error->message);
    }
}

typedef struct {
    Store *store;
    const Backup *backup;
} Recheck;

static Error *check_stored_hashes(Run *run, void *argument) {
    (void)run;
    const Recheck *recheck = argument;
    auto_json Json *manifest = NULL;
    TRY(manifest_load(recheck->store, recheck->backup, &manifest));
    JSON_EACH(artifact, json_get(manifest, "artifacts")) {
        // The mark is for good, so the listing's word alone is not enough for it.
        auto_error Error *error = artifact_read(recheck->store, recheck->backup->folder, artifact, NULL, NULL);
        if (error && (error->class == ERROR_MISSING || error->class == ERROR_CORRUPT))
            TRY(artifact_check_listing(artifact, recheck->backup));
        if (error) return TAKE(error);
    }
    return NULL;
}

static void recheck_copies(Run *run, const char *id, Json *record) {
    VECTOR_EACH(destination, &run->schedule->destinations) {
        const Backup *backup = destination->error ? NULL : catalog_find(&destination->catalog, id);
        if (!backup || backup->state != BACKUP_SOUND || destination->store->is_cold) continue;
        auto_error Error *error = run_with_retries(run, check_stored_hashes, &(Recheck){destination->store, backup});
        if (!error) continue;
        bool damaged = error->class == ERROR_CORRUPT;
        progress_warn("backup %s on \"%s\" %s: %s", id, destination->name,
                      damaged ? "is damaged" : "could not be rechecked", error->message);
        if (!damaged) continue;
        json_append_string(json_ensure_array(record, "damaged"), id);
        auto_error Error *unmarked = backup_mark(destination->store, backup, DAMAGED_MARKER, error->reason);
        log_failure(LEVEL_WARNING, unmarked);
    }
}

void stage_recheck(Run *run) {
    int64_t wanted = json_integer(run->schedule->spec, "verify.recheck");
    // The catalogs are from before this run, so they hold only older backups.
    BackupRefs backups = wanted ? schedule_backups(run->schedule) : (BackupRefs){0};
    size_t regular = 0;
    VECTOR_EACH(backup, &backups) {
        if ((*backup)->state != BACKUP_SAFETY) backups.items[regular++] = *backup;
    }
    backups.count = regular;
    if (backups.count) {
        report_stage(run->report, "recheck", 0);
        // The rotation goes from new to old, and then starts over: backups made meanwhile cannot keep it from ending.
        const char *cursor = json_string(run->order->memory, "lastRecheck.cursor");
        size_t start = 0;
        while (cursor && start < backups.count && strcmp(backups.items[start]->id, cursor) >= 0) start++;
        Json *record = json_set(run->report->status, "recheck", json_object());
        for (size_t done = 0; done < backups.count && (int64_t)done < wanted && !cancel_requested(); done++) {
            const char *id = backups.items[(start + done) % backups.count]->id;
            recheck_copies(run, id, record);
            json_set_string(record, "cursor", id);
            json_set_integer(record, "checked", (int64_t)done + 1);
        }
    }
    free(backups.items);
}

// Gives whether old links may expire too.
static bool prune_destination(Run *run, Destination *destination, Json *status) {
    report_stage(run->report, "prune", 0);
    CLEANUP(prune_result_free) PruneResult result = {0};
    Retry retry = schedule_retry(run->schedule);
    auto_error Error *error = prune_with_retries(
        run->schedule, destination, &(PruneOptions){.now = larger(clock_now(), run->time)}, &retry, &result);
    report_attempts(run->report, retry.made);
    if (error) {
        progress_warn("pruning \"%s\" failed: %s", destination->name, error->message);
        json_set_string(status, "prune", "Failed");
        return false;
    }
    prune_result_describe(&result, status);
    if (result.hold) progress_warn("%s", result.hold);
    if (json_first(result.delete))
        log_info("pruned %zu old backups from \"%s\"", json_count(result.delete), destination->name);
    if (result.locked)
        log_info("%lld old backups on \"%s\" are locked, and stay", (long long)result.locked, destination->name);
    if (result.note) log_info("\"%s\": %s", destination->name, result.note);
    return !result.hold;
}

static Error *rotate(const Run *run, Destination *destination, bool expire) {
    if (!json_get(destination->config, "volume.rotation")) return NULL;
    TRY(destination_list_own(run->schedule, destination));
    const Backup *backup = catalog_find(&destination->catalog, run->id);
    return backup && backup->state == BACKUP_SOUND ? rotation_update(run->schedule, destination, backup, expire) : NULL;
}

void stage_prune(Run *run) {
    bool sound = !json_is(run->report->status, "verification.result", "Failed");
    VECTOR_EACH(artifact, &run->artifacts) {
        sound &= !artifact->error;
    }
    VECTOR_EACH(destination, &run->schedule->destinations) {
        const Copy *copy = &run->copies[run_index_of(run, destination)];
        if (!copy->committed) continue;
        auto_error Error *error = rotate(run, destination, sound && prune_destination(run, destination, copy->status));
        if (error) progress_warn("the rotation of \"%s\" failed: %s", destination->name, error->message);
    }
}
