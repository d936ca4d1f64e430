#include "common/base/log.h"
#include "common/base/output.h"
#include "common/spec/schedule.h"
#include "job-runner/backup/codec.h"
#include "job-runner/cli/command.h"

// Secrets often live elsewhere than the schedule, so one that is absent is no error here.
static void warn_of_absent_secrets(const Invocation *invocation, const BackupSchedule *resource) {
    Secrets secrets = secrets_from_documents(invocation->documents, resource->metadata.namespace);
    SecretReferences references = {0};
    secrets_collect_references(&SCHEDULE_SPEC_TYPE, &resource->spec, &references);
    auto_strings Strings told = {0};
    VECTOR_EACH(reference, &references) {
        auto_buffer Buffer value = {0};
        auto_error Error *error = secrets.fetch(&secrets, reference->secret, reference->key, &value);
        if (!error || strings_contain(&told, error->message)) continue;
        strings_add(&told, error->message);
        log_warning("%s; a run will need it", error->message);
    }
    free(references.items);
}

static Error *check_keys(const Invocation *invocation, const BackupSchedule *resource) {
    Secrets secrets = secrets_from_documents(invocation->documents, resource->metadata.namespace);
    auto_error Error *error = codec_check_keys(&resource->spec, &secrets, NULL);
    return error_is(error, REASON_SECRET_MISSING) ? NULL : TAKE(error);
}

static Error *validate(Invocation *invocation) {
    auto_resources Resources schedules = {0};
    TRY(invocation_schedules(invocation, invocation_word(invocation, 0), &schedules));
    auto_json Json *effective = json_array();
    VECTOR_EACH(document, &schedules) {
        auto_resource BackupSchedule resource = {0};
        auto_error Error *error = invocation_validate(*document, &resource);
        if (!error) error = check_keys(invocation, &resource);
        log_failure(LEVEL_ERROR, error);
        if (error) {
            invocation->exit_code = EXIT_BAD_CONFIGURATION;
            continue;
        }
        warn_of_absent_secrets(invocation, &resource);
        Json *shown = json_append(effective, json_object());
        JSON_COPY(shown, *document, "apiVersion", "kind", "metadata", "spec");
        if (!invocation->as_json) printf("%s/%s is valid\n", resource.metadata.namespace, resource.metadata.name);
    }
    if (invocation->as_json && invocation->exit_code == EXIT_OK)
        output_json(schedules.count == 1 ? json_first(effective) : effective);
    return NULL;
}

const Command VALIDATE_COMMAND = {
    .name = "validate",
    .usage = "-f FILE [NAME]",
    .summary = "Check schedules by the API server's own rules; as JSON, show them with their defaults",
    .flags = (const Flag[]){FILE_FLAGS, {0}},
    .most_words = 1,
    .run = validate};
