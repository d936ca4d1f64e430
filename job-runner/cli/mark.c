// pin, unpin and accept: each puts a marker beside a backup, or takes one away.
#include "common/base/output.h"
#include "job-runner/cli/command.h"

#include "common/base/log.h"

static Error *unmark(Store *store, const Backup *backup, const char *marker) {
    auto_strings Strings keys = {0};
    strings_take(&keys, backup_key(backup, marker)); // also if the listing left it out
    return store_remove(store, &keys);
}

// The id may be a flag or the last word.
static Error *take_id(Invocation *invocation, char **id) {
    Strings *words = &invocation->arguments.words;
    const char *flag = argument_text(&invocation->arguments, "backup");
    if (flag ? words->count > 1 : !words->count) return USAGE_ERROR("name one backup; holdfast list shows their ids");
    words->count -= !flag;
    *id = flag ? text_copy(flag) : TAKE(words->items[words->count]);
    return NULL;
}

static Error *mark(Invocation *invocation, const char *marker, bool present, const char *verb) {
    auto_free char *id = NULL;
    TRY(take_id(invocation, &id));
    auto_schedule Schedule schedule = {0};
    TRY(invocation_schedule(invocation, &schedule));
    schedule_hurry(&schedule);
    TRY(schedule_list_readable(&schedule));
    auto_json Json *result = json_build("{'id':%s,'destinations':[]}", id);
    VECTOR_EACH(destination, &schedule.destinations) {
        const Backup *backup = destination->error ? NULL : catalog_find(&destination->catalog, id);
        if (!backup || backup->state == BACKUP_UNFINISHED) continue;
        destination_fail(destination, present ? backup_mark(destination->store, backup, marker,
                                                            argument_text(&invocation->arguments, "note"))
                                              : unmark(destination->store, backup, marker));
        log_failure(LEVEL_ERROR, destination->error);
        if (destination->error) continue;
        json_append_string(json_get(result, "destinations"), destination->name);
        if (!invocation->as_json) printf("%s %s on \"%s\"\n", verb, id, destination->name);
    }
    const Error *failure = schedule_first_failure(&schedule);
    if (!json_first(json_get(result, "destinations")))
        return failure ? error_copy(failure) : backup_not_found(&schedule, id);
    if (invocation->as_json) output_json(result);
    invocation->exit_code = failure ? EXIT_PARTIAL : EXIT_OK;
    return NULL;
}

static Error *pin(Invocation *invocation) {
    return mark(invocation, PINNED_MARKER, true, "pinned");
}

static Error *unpin(Invocation *invocation) {
    return mark(invocation, PINNED_MARKER, false, "unpinned");
}

static Error *accept_shrinkage(Invocation *invocation) {
    return mark(invocation, ACCEPTED_MARKER, true, "accepted");
}

#define MARK_FLAGS                                                                                  \
    FILE_FLAGS, DESTINATION_FLAG, {                                                                 \
        .name = "backup", .placeholder = "ID", .help = "the backup, if it is not the last argument" \
    }
static const Flag WITH_NOTE[] = {
    MARK_FLAGS, {.name = "note", .placeholder = "TEXT", .help = "why; stored in the marker, unencrypted"}, {0}};

const Command PIN_COMMAND = {.name = "pin",
                             .usage = "-f FILE [NAME] ID",
                             .summary = "Keep a backup from retention",
                             .flags = WITH_NOTE,
                             .most_words = 2,
                             .run = pin};
const Command UNPIN_COMMAND = {.name = "unpin",
                               .usage = "-f FILE [NAME] ID",
                               .summary = "Hand a pinned backup back to retention",
                               .flags = (const Flag[]){MARK_FLAGS, {0}},
                               .most_words = 2,
                               .run = unpin};
const Command ACCEPT_COMMAND = {.name = "accept",
                                .usage = "-f FILE [NAME] ID",
                                .summary = "Accept a backup that shrank, so that pruning goes on",
                                .flags = WITH_NOTE,
                                .most_words = 2,
                                .run = accept_shrinkage};
