#include "job-runner/cli/command.h"

#include "common/base/text_file.h"
#include "common/spec/schedule.h"
#include "common/spec/yaml.h"
#include "job-runner/report/progress.h"

#include <unistd.h>

ExitCode exit_code_of(const Error *error) {
    if (!error) return EXIT_OK;
    if (error_is(error, "AlreadyRunning")) return EXIT_ALREADY_RUNNING;
    if (error_is(error, "Unreachable") || error_is(error, "LoginFailed") || error_is(error, "UntrustedCertificate"))
        return EXIT_CANNOT_CONNECT;
    return error->class == ERROR_INVALID ? EXIT_BAD_CONFIGURATION : EXIT_FAILED;
}

ExitCode exit_code_of_report(const Report *report) {
    return json_is(report->status, "phase", PHASE_PARTIALLY_FAILED) ? EXIT_PARTIAL : exit_code_of(report->failure);
}

void resources_free(Resources *resources) {
    free(resources->items);
}

const char *invocation_word(const Invocation *invocation, size_t index) {
    return index < invocation->arguments.words.count ? invocation->arguments.words.items[index] : NULL;
}

static void collect(Json *documents, const Json *document, const char *namespace) {
    if (text_ends_with(json_string(document, "kind"), "List") || cJSON_IsArray(document)) {
        JSON_EACH(item, cJSON_IsArray(document) ? document : json_get(document, "items")) {
            collect(documents, item, namespace);
        }
    } else if (json_is(document, "kind", "Secret") || json_is(document, "kind", "BackupSchedule")) {
        Json *copy = json_append(documents, json_copy(document));
        if (!json_get(copy, "metadata.namespace"))
            json_set_string(json_ensure_object(copy, "metadata"), "namespace", namespace);
    }
}

static Error *load_files(Invocation *invocation) {
    auto_strings Strings files = argument_texts(&invocation->arguments, "file");
    if (!files.count) return USAGE_ERROR("name the file that holds the schedule with -f");
    const char *namespace = argument_text(&invocation->arguments, "namespace");
    invocation->documents = json_array();
    VECTOR_EACH(file, &files) {
        auto_json Json *documents = NULL;
        TRY(yaml_read(*file, &documents));
        collect(invocation->documents, documents, namespace ? namespace : "default");
    }
    return NULL;
}

Error *invocation_schedules(Invocation *invocation, const char *name, Resources *schedules) {
    TRY(load_files(invocation));
    const char *namespace = argument_text(&invocation->arguments, "namespace");
    auto_strings Strings seen = {0};
    JSON_EACH(document, invocation->documents) {
        if (!json_is(document, "kind", "BackupSchedule")) continue;
        auto_free char *full_name = text_format("%s/%s", object_namespace(document), object_name(document));
        if (strings_contain(&seen, full_name))
            return FAIL(ERROR_INVALID, "InvalidSpec", "Remove or rename one of them.", "schedule %s is given twice",
                        full_name);
        strings_add(&seen, full_name);
        if ((!name || text_equal(name, object_name(document)) || text_equal(name, full_name)) &&
            (!namespace || text_equal(namespace, object_namespace(document))))
            *VECTOR_ADD(schedules) = document;
    }
    if (schedules->count) return NULL;
    auto_free char *known = strings_join(&seen, ", ");
    if (seen.count)
        return FAIL(ERROR_INVALID, "ScheduleNotFound", "Name one of those.", "no such schedule; the files hold %s",
                    known);
    return FAIL(ERROR_INVALID, "ScheduleNotFound", "It needs apiVersion: holdfast.dev/v1 and kind: BackupSchedule.",
                "the files hold no BackupSchedule");
}

Error *invocation_validate(Json *resource) {
    return error_context(schedule_validate(resource), "BackupSchedule \"%s\"", object_name(resource));
}

Schedule invocation_open(const Invocation *invocation, const Json *resource) {
    return schedule_open(resource, secrets_from_documents(invocation->documents, object_namespace(resource)));
}

Error *invocation_resource(Invocation *invocation, Json **resource) {
    auto_resources Resources found = {0};
    TRY(invocation_schedules(invocation, invocation_word(invocation, 0), &found));
    if (found.count != 1)
        return USAGE_ERROR("the files hold %zu schedules; name one, as NAME or NAMESPACE/NAME", found.count);
    *resource = found.items[0];
    return invocation_validate(*resource);
}

Error *invocation_schedule(Invocation *invocation, Schedule *schedule) {
    Json *resource = NULL;
    TRY(invocation_resource(invocation, &resource));
    *schedule = invocation_open(invocation, resource);
    return schedule_select_destination(schedule, argument_text(&invocation->arguments, "destination"));
}

static Error *read_passphrase(const char *path, Keyring *keyring) {
    auto_buffer Buffer text = {0};
    TRY(error_recast(text_file_read(path, MIB, &text), ERROR_INVALID, "InvalidKey"));
    keyring_set_passphrase(keyring, buffer_text(&text));
    return NULL;
}

Error *invocation_keyring(const Invocation *invocation, Keyring *keyring) {
    const char *passphrase_file = argument_text(&invocation->arguments, "passphrase-file");
    if (passphrase_file) TRY(read_passphrase(passphrase_file, keyring));
    auto_strings Strings files = argument_texts(&invocation->arguments, "identity");
    VECTOR_EACH(file, &files) {
        if (text_starts_with(*file, "AGE-SECRET-KEY-"))
            return USAGE_ERROR(
                "--identity takes a file, not the key itself, which others could see in the process list");
        auto_buffer Buffer text = {0};
        TRY(error_recast(text_file_read(*file, MIB, &text), ERROR_INVALID, "InvalidKey"));
        TRY(keyring_add_identities(keyring, buffer_text(&text), *file));
    }
    return NULL;
}

void invocation_show_progress(void) {
    progress_start(isatty(STDERR_FILENO) && !text_equal(getenv("TERM"), "dumb") ? PROGRESS_BAR : PROGRESS_SILENT);
}
