#include "job-runner/cli/listing.h"

#include "common/base/log.h"
#include "common/base/output.h"
#include "common/time/clock.h"
#include "job-runner/backup/manifest.h"
#include "job-runner/cli/command.h"
#include "job-runner/legacy/layouts.h"
#include "job-runner/retention/foreign.h"

enum { KEYS_READ_BY_DEFAULT = 20 };

static Json *describe(const Schedule *schedule, const Backup *backup) {
    Json *entry = json_build("{'id':%s,'time':%s,'size':%i,'artifacts':[],'destinations':[],'pinned':false,'sound':%j}",
                             backup->id, time_label(backup->time).text, backup->size,
                             cJSON_CreateBool(backup->state != BACKUP_UNSOUND));
    if (backup_file(backup, INCONCLUSIVE_MARKER)) json_set_flag(entry, "inconclusive", true);
    if (backup->state == BACKUP_SAFETY) json_set_flag(entry, "safety", true);
    VECTOR_EACH(file, &backup->files) {
        if (file->artifact) json_append_string(json_get(entry, "artifacts"), file->artifact);
    }
    VECTOR_EACH(destination, &schedule->destinations) {
        const Backup *copy = destination->error ? NULL : catalog_find(&destination->catalog, backup->id);
        if (!copy || copy->state != backup->state) continue;
        json_append_string(json_get(entry, "destinations"), destination->name);
        if (backup_file(copy, PINNED_MARKER)) json_set_flag(entry, "pinned", true);
    }
    if (backup->state == BACKUP_SAFETY && !json_flag(entry, "pinned"))
        json_set_time(entry, "expires", backup->time + SAFETY_BACKUP_LIFETIME);
    return entry;
}

Json *listing_describe(const Schedule *schedule, bool with_unsound) {
    Json *listing = json_array();
    BackupRefs backups = schedule_backups(schedule);
    VECTOR_EACH(backup, &backups) {
        if (with_unsound || (*backup)->state == BACKUP_SOUND) json_append(listing, describe(schedule, *backup));
    }
    free(backups.items);
    CLEANUP(old_items_free) OldItems old = {0};
    auto_error Error *unlisted = old_items_list(schedule, NULL, &old);
    log_failure(LEVEL_WARNING, unlisted);
    old_items_describe(&old, listing);
    return listing;
}

// Only a manifest names its keys, and each costs a request.
static void add_keys(const Schedule *schedule, Json *listing, bool all) {
    size_t position = 0;
    JSON_EACH(entry, listing) {
        if (!all && position++ == KEYS_READ_BY_DEFAULT) return;
        VECTOR_EACH(destination, &schedule->destinations) {
            const Backup *copy =
                destination->error ? NULL : catalog_find(&destination->catalog, json_text(entry, "id"));
            if (!copy || json_get(entry, "keys") || (!all && destination->store->driver->slow_reads)) continue;
            auto_json Json *manifest = NULL;
            error_free(manifest_load(destination->store, copy, &manifest));
            JSON_COPY(entry, manifest, "keys");
        }
    }
}

static Error *add_foreign_files(const Schedule *schedule, Json *listing) {
    VECTOR_EACH(destination, &schedule->destinations) {
        auto_objects ObjectList files = {0};
        TRY(destination->error ? error_copy(destination->error) : foreign_list(schedule, destination, &files));
        VECTOR_EACH(file, &files) {
            json_append(listing, json_build("{'id':%s,'time':%s,'size':%i,'destinations':[%s],'sound':true,'keys':[]}",
                                            file->key, time_label(file->modified).text, file->size, destination->name));
        }
    }
    return NULL;
}

Error *listing_load(Schedule *schedule, bool with_unsound, bool all_keys, Json **listing) {
    schedule_hurry(schedule);
    if (json_get(schedule->spec, "foreign")) return add_foreign_files(schedule, *listing = json_array());
    TRY(schedule_list_readable(schedule));
    *listing = listing_describe(schedule, with_unsound);
    add_keys(schedule, *listing, all_keys);
    return NULL;
}

static Error *list(Invocation *invocation) {
    auto_schedule Schedule schedule = {0};
    TRY(invocation_schedule(invocation, &schedule));
    auto_json Json *listing = NULL;
    TRY(listing_load(&schedule, argument_given(&invocation->arguments, "all"),
                     argument_given(&invocation->arguments, "keys"), &listing));
    if (invocation->as_json)
        output_json(listing);
    else if (json_first(listing))
        listing_print(listing, false, stdout);
    else
        log_info("%s/%s has no backups", schedule.namespace, schedule.name);
    if (schedule_first_failure(&schedule)) invocation->exit_code = EXIT_PARTIAL;
    return NULL;
}

const Command LIST_COMMAND = {
    "list",
    "-f FILE [NAME]",
    "List the stored backups, newest first",
    (const Flag[]){FILE_FLAGS,
                   DESTINATION_FLAG,
                   {"all", 0, NULL, "also show safety backups, and those that failed a verification"},
                   {"keys", 0, NULL, "show the keys of every backup, not of the newest 20 alone"},
                   {0}},
    1,
    list};
