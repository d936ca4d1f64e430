#include "job-runner/import/import.h"
#include "common/base/log.h"
#include "common/spec/schedule.h"
#include "common/spec/yaml.h"
#include "job-runner/cli/command.h"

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
    if (!json_get(copy, "metadata.namespace")) json_set_string(json_get(copy, "metadata"), "namespace", "default");
    auto_error Error *error = json_is(copy, "kind", "BackupSchedule") ? invocation_validate(copy) : NULL;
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
        return error_new(ERROR_INVALID, "InvalidImport", "%s holds nothing of %s that can be imported", import->path,
                         tool);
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
    if (!error && fflush(stdout) == 0) import_summarize(&state);
    return error;
}

const Command IMPORT_COMMAND = {
    "import",
    "(backupgram | backuparr | dbacked | backupctl | backup-pruner) FILE...",
    "Print schedules and Secrets for another tool's configuration",
    (const Flag[]){{"namespace", 'n', "NAME", "put them into this namespace"},
                   {"no-cluster", 0, NULL, "keep directories as they are, in place of claims"},
                   {"env-file", 0, "FILE", "the variables that FILE refers to, in place of a .env"},
                   {0}},
    SIZE_MAX,
    import};
