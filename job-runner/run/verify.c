#include "job-runner/run/run.h"

#include "common/base/cancel.h"
#include "common/base/log.h"
#include "common/time/clock.h"
#include "job-runner/report/progress.h"
#include "job-runner/run/proof.h"

const char *verification_level_due(const Json *verify, const Json *memory, int64_t now) {
    const Json *last = json_get(memory, "lastVerification");
    const char *level = json_text(verify, "level");
    // Only a pass starts a new period. Otherwise an unchecked backup would follow a bad one, and prune.
    bool passed = json_is(last, "level", level) && json_is(last, "result", "Passed");
    return passed && json_get(verify, "every") && now < json_time(last, "time") + json_duration(verify, "every")
               ? "checksum"
               : level;
}

// The folder must hold exactly what the manifest will say, since retention goes by listings alone.
static Error *confirm_listing(Run *run, void *argument) {
    Destination *destination = argument;
    auto_objects ObjectList objects = {0};
    auto_catalog Catalog catalog = {0};
    TRY(store_list(destination->store, run->folder, &objects));
    catalog_add_objects(&catalog, &objects, run->schedule->namespace, run->schedule->name);
    const Backup *backup = catalog.count ? catalog.items : &(Backup){0};
    auto_strings Strings strays = {0};
    VECTOR_EACH(artifact, &run->artifacts) {
        for (const Artifact *stored = artifact; stored; stored = stored->fingerprint) {
            const Json *entry = run_entry(run, stored, destination);
            if (!artifact->error)
                TRY(artifact_check_listing(entry, backup));
            else if (backup_file(backup, json_text(entry, "file")))
                strings_take(&strays, run_key(run, json_text(entry, "file")));
        }
    }
    return store_remove(destination->store, &strays);
}

typedef struct {
    Proof proof;
    Store *store;
    Json *results;
} Reading;

static Error *read_back(Run *run, void *argument) {
    Reading *reading = argument;
    progress_stage("verify", json_integer(reading->proof.artifact, "storedSize"));
    return proof_run(&reading->proof, reading->store, run->folder, reading->results);
}

static Error *verify_copy(Run *run, Destination *destination, bool trial, Json *verification) {
    const Schedule *schedule = run->schedule;
    auto_error Error *doubt = run_with_retries(run, confirm_listing, destination);
    if (doubt && doubt->class != ERROR_CORRUPT) return TAKE(doubt);
    if (doubt) TRY(run_with_retries(run, confirm_listing, destination)); // one listing may leave a file out
    if (text_equal(run->level, "checksum") || destination->store->is_cold) return NULL;
    auto_json Json *results = json_object();
    VECTOR_EACH(artifact, &run->artifacts) {
        if (artifact->error) continue;
        auto_keyring Keyring keyring = {.file_key = &artifact->encoding.key};
        auto_keyring Keyring fingerprint_keyring = {
            .file_key = artifact->fingerprint ? &artifact->fingerprint->encoding.key : NULL};
        TRY(codec_add_passphrase(schedule->spec, &schedule->secrets, &keyring));
        TRY(codec_add_passphrase(schedule->spec, &schedule->secrets, &fingerprint_keyring));
        auto_json Json *entry = run_manifest_entry(run, artifact, destination);
        Reading reading = {.proof = {.sources = &(Sources){artifact->source, 1},
                                     .spec = schedule->spec,
                                     .artifact = entry,
                                     .keyring = &keyring,
                                     .fingerprint_keyring = &fingerprint_keyring,
                                     .trial = trial,
                                     .checks = json_get(schedule->spec, "verify.checks")},
                           .store = destination->store,
                           .results = results};
        TRY(run_with_retries(run, read_back, &reading));
    }
    json_merge(verification, results);
    return NULL;
}

static void record_verdict(Run *run, Json *verification, const Error *first_failure) {
    run->inconclusive = json_is(verification, "result", REASON_INCONCLUSIVE);
    JSON_EACH(omission, json_get(verification, "notCompared")) {
        log_info("not compared: %s", json_text(omission, ""));
    }
    if (run->inconclusive) progress_warn("%s", json_text(verification, "message"));
    if (first_failure) {
        json_set_string(verification, "result", "Failed");
        json_set_string(verification, "reason", first_failure->reason);
        json_set_string(verification, "message", first_failure->message);
    }
    if (first_failure || run->inconclusive) return;
    json_set_string(verification, "result", "Passed");
    if (!json_is(run->schedule->spec, "verify.level", run->level)) json_set_flag(verification, "deferred", true);
    if (json_get(verification, "rows"))
        log_info("verified: restored %lld rows in %lld tables into a scratch server in %s",
                 (long long)json_integer(verification, "rows"), (long long)json_integer(verification, "tables"),
                 duration_label(json_number(verification, "restoreSeconds")).text);
    else
        log_info("verified at level %s", run->level);
}

static bool has_readable_copy(const Run *run) {
    VECTOR_EACH(destination, &run->schedule->destinations) {
        if (!destination->error && !destination->store->is_cold) return true;
    }
    return false;
}

void stage_verify(Run *run) {
    if (!schedule_usable_count(run->schedule)) return;
    report_stage(run->report, "verify", 0);
    if (!text_equal(run->level, "checksum") && !has_readable_copy(run)) {
        progress_warn("every copy is in cold storage, so the backup is checked at level checksum and not %s",
                      run->level);
        run->level = "checksum";
    }
    auto_json Json *verification = json_build("{'level':%s}", run->level);
    // Copies that read back with the same hashes are the same dump, so one trial restore speaks for all.
    bool trial = text_equal(run->level, "restore");
    const Error *first_failure = NULL;
    VECTOR_EACH(destination, &run->schedule->destinations) {
        if (destination->error) continue;
        auto_error Error *error = verify_copy(run, destination, trial, verification);
        if (cancel_requested()) return;
        trial &= error || destination->store->is_cold;
        if (!error) continue;
        if (!error->hint) error_hint(error, "Do not rely on this backup. The earlier ones are kept.");
        Copy *copy = &run->copies[run_index_of(run, destination)];
        copy->rejection = error_context(TAKE(error), "verification of \"%s\"", destination->name);
        report_fail(run->report, error_copy(copy->rejection));
        first_failure = first_failure ? first_failure : copy->rejection;
    }
    record_verdict(run, verification, first_failure);
    json_set(run->report->status, "verification", TAKE(verification));
}
