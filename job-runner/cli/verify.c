#include "common/base/cancel.h"
#include "common/base/log.h"
#include "common/base/output.h"
#include "job-runner/cli/command.h"
#include "job-runner/legacy/verification.h"
#include "job-runner/report/progress.h"

static Error *verify_copy(const Proof *method, Store *store, const Backup *backup, Json *result) {
    auto_json Json *manifest = NULL;
    TRY(manifest_load(store, backup, &manifest));
    TRY(manifest_check_listing(manifest, backup));
    JSON_EACH(artifact, json_get(manifest, "artifacts")) {
        Proof proof = *method;
        proof.artifact = artifact;
        if (codec_is_encrypted(artifact) && keyring_is_empty(proof.keyring)) {
            json_set_string(result, "level", "checksum");
            proof.keyring = NULL;
            proof.trial = false;
        }
        if (json_is(result, "level", "checksum")) proof.keyring = NULL;
        progress_stage("verify", json_integer(artifact, "storedSize"));
        TRY(proof_run(&proof, store, backup->folder, result));
    }
    return NULL;
}

static Error *choose_level(const Invocation *invocation, const Schedule *schedule, const Proof *method,
                           const char **level) {
    *level = argument_text(&invocation->arguments, "level");
    if (!*level) {
        *level = json_is(schedule->spec, "verify.level", "restore") ? "restore" : "readback";
        return NULL;
    }
    if (text_equal(*level, "checksum")) return NULL;
    if (!text_equal(*level, "readback") && !text_equal(*level, "restore"))
        return USAGE_ERROR("--level must be checksum, readback or restore");
    if (keyring_is_empty(method->keyring) && !json_get(schedule->spec, "encryption.none"))
        return USAGE_ERROR("--level %s needs --identity or --passphrase-file", *level);
    return NULL;
}

static void print_results(const Json *results) {
    Table table = {0};
    TABLE_ROW(&table, "ID", "DESTINATION", "LEVEL", "RESULT", "");
    JSON_EACH(result, results) {
        TABLE_ROW(&table, json_text(result, "id"), json_text(result, "destination"), json_text(result, "level"),
                  json_text(result, "result"), json_text(result, "message"));
    }
    table_print(&table, stdout);
}

typedef struct {
    Invocation *invocation;
    const Proof *method;
    const char *level, *id; // the second is optional
    OldItems old_items;
    Json *results;
} Verification;

static void verification_free(Verification *self) {
    old_items_free(&self->old_items);
    cJSON_Delete(self->results);
}

static Json *add_result(Verification *self, const char *id, const Destination *destination) {
    return json_append(self->results,
                       json_build("{'id':%s,'destination':%s,'level':%s}", id, destination->name, self->level));
}

// Takes `outcome`.
static Error *record(Verification *self, Json *result, Error *outcome) {
    auto_error Error *error = outcome;
    TRY(cancel_check());
    bool skipped = error_is(error, "Archived") || error_is(error, "NotCheckable");
    if (error || !json_get(result, "result"))
        json_set_string(result, "result", skipped ? "Skipped" : error ? "Failed" : "Passed");
    if (error) json_set_error(result, error);
    if (error && !skipped) self->invocation->exit_code = EXIT_FAILED;
    return NULL;
}

// The dump and the assets of one snapshot share an id, and so a result. The first of them that does not pass decides
// it.
static Error *verify_old(Verification *self, const Destination *destination, const char *id) {
    Json *result = add_result(self, id, destination);
    json_set_string(result, "legacy", json_text(destination->config, "legacy.layout"));
    Error *outcome = NULL;
    VECTOR_EACH(item, &self->old_items) {
        if (item->destination == destination && text_equal(item->id, id) && !outcome)
            outcome = old_item_verify(item, self->method, result);
    }
    return record(self, result, outcome);
}

static Error *verify_destination(Verification *self, const Destination *destination) {
    const Backup *newest = catalog_newest_sound(&destination->catalog);
    const char *id = self->id;
    VECTOR_EACH(item, &self->old_items) {
        if (text_equal(id, "latest") && item->destination == destination && (!newest || item->time > newest->time))
            id = item->id;
    }
    if (text_equal(id, "latest") && newest) id = newest->id;
    VECTOR_EACH(backup, &destination->catalog) {
        bool wanted = id ? text_equal(id, backup->id) : backup_file(backup, MANIFEST_FILE) != NULL;
        if (backup->state == BACKUP_UNFINISHED || !wanted) continue;
        Json *result = add_result(self, backup->id, destination);
        TRY(record(self, result, verify_copy(self->method, destination->store, backup, result)));
    }
    auto_strings Strings done = {0};
    VECTOR_EACH(item, &self->old_items) {
        bool wanted = id ? text_equal(id, item->id) : !item->is_repeat;
        if (item->destination != destination || !wanted || strings_contain(&done, item->id)) continue;
        strings_add(&done, item->id);
        TRY(verify_old(self, destination, item->id));
    }
    return NULL;
}

static Error *verify(Invocation *invocation) {
    auto_schedule Schedule schedule = {0};
    auto_keyring Keyring keyring = {0};
    TRY(invocation_schedule(invocation, &schedule));
    TRY(invocation_keyring(invocation, &keyring));
    error_free(
        codec_add_passphrase(schedule.spec, &schedule.secrets, &keyring)); // without it, hashes are still checked
    auto_sources Sources sources = sources_open(schedule.spec, &schedule.secrets);
    // The user's SQL checks stay out: they often ask for fresh data, which no old backup has.
    Proof method = {.sources = &sources, .spec = schedule.spec, .keyring = &keyring};
    const char *level = NULL, *id = argument_text(&invocation->arguments, "backup");
    TRY(choose_level(invocation, &schedule, &method, &level));
    method.trial = text_equal(level, "restore");
    TRY(schedule_list_readable(&schedule));
    CLEANUP(verification_free)
    Verification self = {
        .invocation = invocation, .method = &method, .level = level, .id = id, .results = json_array()};
    auto_error Error *unlisted = old_items_list(&schedule, id, &self.old_items);
    log_failure(LEVEL_WARNING, unlisted);
    invocation->exit_code = schedule_first_failure(&schedule) || unlisted ? EXIT_PARTIAL : EXIT_OK;
    invocation_show_progress();
    VECTOR_EACH(destination, &schedule.destinations) {
        if (!destination->error) TRY(verify_destination(&self, destination));
    }
    progress_stop();
    if (!json_first(self.results)) return backup_not_found(&schedule, id);
    (invocation->as_json ? output_json : print_results)(self.results);
    return NULL;
}

const Command VERIFY_COMMAND = {
    "verify",
    "-f FILE [NAME] [--identity KEY] [--backup ID]",
    "Check stored backups: their hashes with no key, everything with one",
    (const Flag[]){FILE_FLAGS,
                   IDENTITY_FLAG,
                   PASSPHRASE_FLAG,
                   DESTINATION_FLAG,
                   {"backup", 0, "ID", "check this backup alone, or \"latest\""},
                   {"level", 0, "LEVEL", "checksum, readback or restore; by default as far as the key and the spec go"},
                   {0}},
    1,
    verify};
