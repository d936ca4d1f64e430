// The stages that tend earlier backups. None of them can fail a run: their troubles are warnings.
#include "job-runner/run/run.h"

#include "common/base/cancel.h"
#include "common/base/log.h"
#include "common/time/clock.h"
#include "job-runner/report/progress.h"
#include "job-runner/retention/leftovers.h"
#include "job-runner/retention/prune.h"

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
    TRY(manifest_check_listing(manifest, recheck->backup));
    JSON_EACH(artifact, json_get(manifest, "artifacts")) {
        TRY(artifact_read(recheck->store, recheck->backup->folder, artifact, NULL, NULL));
    }
    return NULL;
}

static void recheck_copies(Run *run, const char *id, Json *record) {
    VECTOR_EACH(destination, &run->schedule->destinations) {
        const Backup *backup = destination->error ? NULL : catalog_find(&destination->catalog, id);
        if (!backup || backup->state != BACKUP_SOUND) continue;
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

typedef struct {
    Destination *destination;
    PruneResult result;
} Pruning;

static Error *prune_once(Run *run, void *argument) {
    Pruning *pruning = argument;
    return prune_destination(run->schedule, pruning->destination,
                             &(PruneOptions){.now = larger(clock_now(), run->time)}, &pruning->result);
}

void stage_prune(Run *run) {
    VECTOR_EACH(artifact, &run->artifacts) {
        if (artifact->error) return;
    }
    if (json_is(run->report->status, "verification.result", "Failed")) return;
    VECTOR_EACH(destination, &run->schedule->destinations) {
        const Copy *copy = &run->copies[run_index_of(run, destination)];
        if (!copy->committed) continue;
        report_stage(run->report, "prune", 0);
        Pruning pruning = {.destination = destination};
        auto_error Error *error = run_with_retries(run, prune_once, &pruning);
        auto_free char *hold = pruning.result.hold;
        if (error)
            progress_warn("pruning \"%s\" failed: %s", destination->name, error->message);
        else if (hold)
            progress_warn("%s", hold);
        json_set_string(copy->status, "prune", error ? "Failed" : hold ? "Held" : "Done");
        if (error) continue;
        if (pruning.result.deleted)
            log_info("pruned %lld old backups from \"%s\"", (long long)pruning.result.deleted, destination->name);
        json_set_integer(copy->status, "pruned", pruning.result.deleted);
        json_set_integer(copy->status, "backups", pruning.result.kept);
        json_set_integer(copy->status, "totalBytes", pruning.result.kept_bytes);
    }
}
