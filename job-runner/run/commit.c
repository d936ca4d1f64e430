#include "job-runner/run/run.h"

#include "common/base/cancel.h"
#include "common/base/log.h"
#include "common/time/clock.h"

enum { COMMIT_SECONDS = 20, DISCARD_SECONDS = 20 };

static char *manifest_text(const Run *run, const Destination *destination) {
    const Copy *copy = &run->copies[run_index_of(run, destination)];
    const Schedule *schedule = run->schedule;
    auto_json Json *manifest = json_build(
        "{'formatVersion':%i,'id':%s,'namespace':%s,'name':%s,'time':%s,'holdfastVersion':%s,'keys':%j,'artifacts':[]}",
        (int64_t)FORMAT_VERSION, run->id, schedule->namespace, schedule->name, time_label(run->time).text,
        HOLDFAST_VERSION, json_copy(run->keys));
    VECTOR_EACH(artifact, &run->artifacts) {
        if (artifact->error)
            json_append_string(json_ensure_array(manifest, "missing"), artifact->item->name);
        else
            json_append(json_get(manifest, "artifacts"), run_manifest_entry(run, artifact, destination));
    }
    // The verdict is this copy's own. The message stays out: it may quote data, and the manifest is not encrypted.
    Json *verification = json_set(manifest, "verification",
                                  json_build("{'result':%s,'reason':%s}",
                                             copy->rejection     ? "Failed"
                                             : run->inconclusive ? REASON_INCONCLUSIVE
                                                                 : "Passed",
                                             copy->rejection ? copy->rejection->reason : NULL));
    JSON_COPY(verification, json_get(run->report->status, "verification"), "level", "tables", "rows", "restoreSeconds");
    if (destination->store->is_cold) json_set_string(verification, "level", "checksum");
    auto_free char *text = json_print_pretty(manifest);
    return text_format("%s\n", text);
}

static Error *write_manifest(Run *run, void *argument) {
    const Destination *destination = argument;
    const Copy *copy = &run->copies[run_index_of(run, destination)];
    if (run->inconclusive && !copy->rejection)
        TRY(backup_mark(destination->store, &(Backup){.folder = run->folder}, INCONCLUSIVE_MARKER, NULL));
    auto_free char *key = run_key(run, run->is_safety_backup ? SAFETY_MANIFEST_FILE
                                       : copy->rejection     ? FAILED_MANIFEST_FILE
                                                             : MANIFEST_FILE);
    auto_free char *text = manifest_text(run, destination);
    return store_put(destination->store, key, text);
}

void stage_commit(Run *run) {
    if (!schedule_usable_count(run->schedule)) return;
    report_stage(run->report, "commit", 0);
    // With the work done, a signal should not cost the backup or leave its fate unknown.
    SHIELD(COMMIT_SECONDS);
    VECTOR_EACH(destination, &run->schedule->destinations) {
        if (destination->error) continue;
        run_fail_destination(run, destination, run_with_retries(run, write_manifest, destination));
        run->copies[run_index_of(run, destination)].committed = !destination->error;
    }
}

static Error *discard_folder(const Run *run, Store *store) {
    auto_objects ObjectList objects = {0};
    auto_catalog Catalog catalog = {0};
    HURRY(store);
    TRY(store_list(store, run->folder, &objects));
    // A manifest whose reply was lost must go before its data, even if a listing leaves it out.
    if (objects.count) TRY(store_list_again(store, run->folder, &objects));
    catalog_add_objects(&catalog, &objects, run->schedule->namespace, run->schedule->name);
    const Backup *backup = catalog.items;
    if (backup) TRY(backup_look_for_manifest(store, catalog.items));
    if (backup) return backups_remove(store, &(BackupRefs){&backup, 1});
    // A store with real folders drops an empty one along with any key in it.
    auto_strings Strings keys = {0};
    strings_take(&keys, run_key(run, MANIFEST_FILE));
    return store->driver->has_folders ? store_remove(store, &keys) : NULL;
}

void stage_discard(Run *run) {
    SHIELD(DISCARD_SECONDS);
    VECTOR_EACH(destination, &run->schedule->destinations) {
        const Copy *copy = &run->copies[run_index_of(run, destination)];
        if (!copy->written || copy->committed) continue;
        auto_error Error *error = error_context(discard_folder(run, destination->store),
                                                "the next run will clean up \"%s\"", destination->name);
        log_failure(LEVEL_WARNING, error);
    }
}
