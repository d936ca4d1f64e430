#include "job-runner/import/import.h"
#include "common/base/log.h"
#include "common/spec/kube_object.h"
#include "common/spec/schedule.h"
#include "common/spec/schema.h"
#include "common/spec/yaml.h"
#include "job-runner/cli/command.h"
#include "job-runner/import/summary.h"

static const struct {
    const char *name;
    Error *(*convert)(Import *import);
} TOOLS[] = {{"backupgram", import_backupgram},
             {"backuparr", import_backuparr},
             {"dbacked", import_dbacked},
             {"backupctl", import_backupctl},
             {"backup-pruner", import_backup_pruner}};

// On a copy, so that the defaults stay out of what is printed.
static Error *check(const Json *document) {
    auto_json Json *copy = json_copy(document);
    object_default_namespace(copy, "default");
    auto_resource BackupSchedule resource = {0};
    auto_error Error *error =
        text_equal(object_kind(copy), SCHEDULE_KIND) ? invocation_validate(copy, &resource) : NULL;
    auto_free char *text = json_print(document);
    if (!error || !text_contains(text, FILL_IN))
        return error_hint(TAKE(error), "Correct the setting that this field comes from, and import again.");
    log_warning("not valid until it is filled in: %s", error->message);
    return NULL;
}

static Error *convert(Import *import, const char *tool) {
    size_t index = 0;
    while (index < LENGTH(TOOLS) && !text_equal(TOOLS[index].name, tool)) index++;
    if (index == LENGTH(TOOLS) || !import->path)
        return USAGE_ERROR("give backupgram, backuparr, dbacked, backupctl or backup-pruner, and then its file");
    TRY(TOOLS[index].convert(import));
    if (!json_first(import->documents))
        return error_new(REASON_INVALID_IMPORT, "%s holds nothing of %s that can be imported", import->path, tool);
    JSON_EACH(document, import->documents) {
        TRY(check(document));
    }
    return NULL;
}

static Error *import(Invocation *invocation) {
    const Arguments *arguments = &invocation->arguments;
    Import state = {.path = invocation_word(invocation, 1),
                    .more_paths =
                        invocation_word(invocation, 2) ? (const char *const *)arguments->words.items + 2 : NULL,
                    .env_path = argument_text(arguments, "env-file"),
                    .namespace = argument_text(arguments, "namespace"),
                    .for_cluster = !argument_given(arguments, "no-cluster"),
                    .documents = invocation->documents = json_array()};
    Error *error = convert(&state, invocation_word(invocation, 0));
    strings_free(&state.taken);
    JSON_EACH(document, error ? NULL : state.documents) {
        auto_secret char *text = yaml_print(document);
        printf("---\n%s", text);
    }
    if (!error && fflush(stdout) == 0) import_summarize(state.documents);
    return error;
}

const Command IMPORT_COMMAND = {
    .name = "import",
    .usage = "(backupgram | backuparr | dbacked | backupctl | backup-pruner) FILE...",
    .summary = "Print schedules and Secrets for another tool's configuration",
    .flags =
        (const Flag[]){
            {.name = "namespace", .letter = 'n', .placeholder = "NAME", .help = "put them into this namespace"},
            {.name = "no-cluster", .help = "keep directories as they are, in place of claims"},
            {.name = "env-file",
             .placeholder = "FILE",
             .help = "the variables that FILE refers to, in place of a .env"},
            {0}},
    .most_words = SIZE_MAX,
    .run = import};
