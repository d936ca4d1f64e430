#include "job-runner/cli/listing.h"

#include "common/base/log.h"
#include "common/time/clock.h"
#include "job-runner/cli/command.h"
#include "job-runner/cli/output.h"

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

void listing_print(const Json *listing, bool numbered, FILE *stream) {
    Table table = {0};
    TABLE_ROW(&table, numbered ? "#" : "", "ID", "TIME", "SIZE", "DESTINATIONS", "ARTIFACTS", "");
    size_t position = 0;
    JSON_EACH(entry, listing) {
        auto_free char *number = text_format("%zu", ++position);
        auto_free char *destinations = joined(json_get(entry, "destinations"));
        auto_free char *artifacts = joined(json_get(entry, "artifacts"));
        TABLE_ROW(&table, numbered ? number : "", json_text(entry, "id"), json_text(entry, "time"),
                  size_label(json_integer(entry, "size")).text, destinations, text_shorten(artifacts, 60),
                  !json_flag(entry, "sound")   ? "failed verification"
                  : json_flag(entry, "pinned") ? "pinned"
                                               : "");
    }
    table_print(&table, stream);
}

static Error *list(Invocation *invocation) {
    auto_schedule Schedule schedule = {0};
    TRY(invocation_schedule(invocation, &schedule));
    TRY(schedule_list_readable(&schedule));
    auto_json Json *listing = listing_describe(&schedule, argument_given(&invocation->arguments, "all"));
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
    (const Flag[]){FILE_FLAGS, DESTINATION_FLAG, {"all", 0, NULL, "also show those that failed a verification"}, {0}},
    1,
    list};
