#include "common/base/log.h"
#include "common/base/output.h"
#include "common/spec/listing_table.h"
#include "common/types/generated/job.h"
#include "job-runner/cli/command.h"
#include "job-runner/cli/listing.h"

static Error *list(Invocation *invocation) {
    auto_schedule Schedule schedule = {0};
    TRY(invocation_schedule(invocation, &schedule));
    CLEANUP(listed_backup_list_free) ListedBackupList listing = {0};
    TRY(listing_load(&schedule, argument_given(&invocation->arguments, "all"),
                     argument_given(&invocation->arguments, "keys"), &listing));
    if (invocation->as_json)
        output_owned_json(listed_backup_list_write(&listing));
    else if (listing.count)
        listing_print(&listing, false, stdout);
    else
        log_info("%s/%s has no backups", schedule.namespace, schedule.name);
    if (schedule_first_failure(&schedule)) invocation->exit_code = EXIT_PARTIAL;
    return NULL;
}

const Command LIST_COMMAND = {
    .name = "list",
    .usage = "-f FILE [NAME]",
    .summary = "List the stored backups, newest first",
    .flags = (const Flag[]){FILE_FLAGS,
                            DESTINATION_FLAG,
                            {.name = "all", .help = "also show safety backups, and those that failed a verification"},
                            {.name = "keys", .help = "show the keys of every backup, not of the newest 20 alone"},
                            {0}},
    .most_words = 1,
    .run = list};
