#include "job-runner/cli/listing.h"

#include "common/base/log.h"
#include "common/time/clock.h"
#include "job-runner/backup/manifest.h"
#include "job-runner/cli/command.h"
#include "job-runner/cli/output.h"
#include "job-runner/retention/foreign.h"

enum { KEYS_READ_BY_DEFAULT = 20, KEY_WIDTH = 12 };

static Json *describe(const Schedule *schedule, const Backup *backup) {
    Json *entry = json_build("{'id':%s,'time':%s,'size':%i,'artifacts':[],'destinations':[],'pinned':false,'sound':%j}",
                             backup->id, time_label(backup->time).text, backup->size,
                             cJSON_CreateBool(backup->state == BACKUP_SOUND));
    VECTOR_EACH(file, &backup->files) {
        if (file->artifact) json_append_string(json_get(entry, "artifacts"), file->artifact);
    }
    VECTOR_EACH(destination, &schedule->destinations) {
        const Backup *copy = destination->error ? NULL : catalog_find(&destination->catalog, backup->id);
        if (!copy || copy->state != backup->state) continue;
        json_append_string(json_get(entry, "destinations"), destination->name);
        if (backup_file(copy, PINNED_MARKER)) json_set_flag(entry, "pinned", true);
    }
    return entry;
}

Json *listing_describe(const Schedule *schedule, bool with_unsound) {
    Json *listing = json_array();
    BackupRefs backups = schedule_backups(schedule);
    VECTOR_EACH(backup, &backups) {
        if (with_unsound || (*backup)->state == BACKUP_SOUND) json_append(listing, describe(schedule, *backup));
    }
    free(backups.items);
    return listing;
}

static char *joined(const Json *array) {
    auto_strings Strings items = json_strings(array);
    return strings_join(&items, ",");
}

// The end of a key tells it from others, where its start may not.
static char *short_keys(const Json *entry) {
    auto_strings Strings names = {0};
    JSON_EACH(key, json_get(entry, "keys")) {
        const char *text = json_text(key, ""), *space = strchr(text, ' ');
        size_t length = space ? (size_t)(space + 1 - text) + strcspn(space + 1, " ") : strlen(text);
        bool whole = length <= KEY_WIDTH || text_starts_with(text, "passphrase");
        const char *kind = text_starts_with(text, "age1") ? "age1" : space ? "ssh" : "gpg";
        strings_take(&names, whole ? text_copy(text)
                                   : text_format("%s..%.*s", kind, (int)KEY_WIDTH, text + length - KEY_WIDTH));
    }
    if (!names.count) strings_add(&names, json_get(entry, "keys") ? "none" : "?");
    return text_printable(strings_join(&names, ","));
}

void listing_print(const Json *listing, bool numbered, FILE *stream) {
    Table table = {0};
    TABLE_ROW(&table, numbered ? "#" : "", "ID", "TIME", "SIZE", "DESTINATIONS", "ARTIFACTS", numbered ? "" : "KEYS",
              "");
    size_t position = 0;
    JSON_EACH(entry, listing) {
        auto_free char *number = text_format("%zu", ++position);
        auto_free char *destinations = joined(json_get(entry, "destinations"));
        auto_free char *artifacts = joined(json_get(entry, "artifacts"));
        auto_free char *keys = short_keys(entry);
        TABLE_ROW(&table, numbered ? number : "", json_text(entry, "id"), json_text(entry, "time"),
                  size_label(json_integer(entry, "size")).text, destinations, text_shorten(artifacts, 60),
                  numbered ? "" : keys,
                  !json_flag(entry, "sound")   ? "failed verification"
                  : json_flag(entry, "pinned") ? "pinned"
                                               : "");
    }
    table_print(&table, stream);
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

static Error *list_foreign(const Invocation *invocation, const Schedule *schedule) {
    auto_json Json *listing = json_array();
    VECTOR_EACH(destination, &schedule->destinations) {
        auto_objects ObjectList files = {0};
        TRY(destination->error ? error_copy(destination->error) : foreign_list(schedule, destination, &files));
        VECTOR_EACH(file, &files) {
            json_append(listing, json_build("{'id':%s,'time':%s,'size':%i,'destinations':[%s],'sound':true,'keys':[]}",
                                            file->key, time_label(file->modified).text, file->size, destination->name));
        }
    }
    if (invocation->as_json)
        output_json(listing);
    else
        listing_print(listing, false, stdout);
    return NULL;
}

static Error *list(Invocation *invocation) {
    auto_schedule Schedule schedule = {0};
    TRY(invocation_schedule(invocation, &schedule));
    if (json_get(schedule.spec, "foreign")) return list_foreign(invocation, &schedule);
    TRY(schedule_list_readable(&schedule));
    auto_json Json *listing = listing_describe(&schedule, argument_given(&invocation->arguments, "all"));
    add_keys(&schedule, listing, argument_given(&invocation->arguments, "keys"));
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
                   {"all", 0, NULL, "also show those that failed a verification"},
                   {"keys", 0, NULL, "show the keys of every backup, not of the newest 20 alone"},
                   {0}},
    1,
    list};
