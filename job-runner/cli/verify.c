#include "common/base/cancel.h"
#include "common/base/output.h"
#include "job-runner/cli/command.h"
#include "job-runner/report/progress.h"
#include "job-runner/run/proof.h"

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
    auto_json Json *results = json_array();
    invocation->exit_code = schedule_first_failure(&schedule) ? EXIT_PARTIAL : EXIT_OK;
    invocation_show_progress();
    VECTOR_EACH(destination, &schedule.destinations) {
        const Backup *latest = text_equal(id, "latest") ? catalog_newest_sound(&destination->catalog) : NULL;
        VECTOR_EACH(backup, &destination->catalog) {
            bool wanted =
                id ? backup == latest || text_equal(id, backup->id) : backup_file(backup, MANIFEST_FILE) != NULL;
            if (destination->error || backup->state == BACKUP_UNFINISHED || !wanted) continue;
            Json *result = json_append(
                results, json_build("{'id':%s,'destination':%s,'level':%s}", backup->id, destination->name, level));
            auto_error Error *error = verify_copy(&method, destination->store, backup, result);
            TRY(cancel_check());
            bool skipped = error_is(error, "Archived");
            if (error || !json_get(result, "result"))
                json_set_string(result, "result", skipped ? "Skipped" : error ? "Failed" : "Passed");
            if (error) json_set_error(result, error);
            if (error && !skipped) invocation->exit_code = EXIT_FAILED;
        }
    }
    progress_stop();
    if (!json_first(results)) return backup_not_found(&schedule, id);
    (invocation->as_json ? output_json : print_results)(results);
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
