#include "job-runner/run/proof.h"

#include <math.h>

enum { OMISSION_LIMIT = 20 };

static void add_counts(Json *verification, int64_t tables, int64_t rows, double seconds) {
    json_set_integer(verification, "tables", json_integer(verification, "tables") + tables);
    json_set_integer(verification, "rows", json_integer(verification, "rows") + rows);
    json_set_number(verification, "restoreSeconds",
                    round((json_number(verification, "restoreSeconds") + seconds) * 1000) / 1000);
}

static void record_trial(const Proof *proof, const TrialResult *result, Json *verification) {
    const char *name = json_text(proof->artifact, "name");
    add_counts(verification, result->path.tables, result->path.rows, result->path.load_seconds);
    VECTOR_EACH(omission, &result->path.omissions) {
        auto_free char *text = text_format("%s: %s", name, *omission);
        Json *omissions = json_ensure_array(verification, "notCompared");
        if (json_count(omissions) < OMISSION_LIMIT) json_append_string(omissions, text);
    }
    if (!result->gaps.count) return;
    auto_free char *gaps = strings_join(&result->gaps, "; ");
    const char *earlier = json_text(verification, "message");
    auto_free char *message =
        text_format("%s%sthe trial restore of \"%s\" is inconclusive: %s", earlier, *earlier ? "; " : "", name, gaps);
    json_set_string(verification, "result", REASON_INCONCLUSIVE);
    json_set_string(verification, "reason", "ScratchServerDiffers");
    json_set_string(verification, "message", text_shorten(message, 1500));
}

static Error *read_back(const Proof *proof, Source *source, Store *store, const char *folder) {
    const Json *fingerprint = json_get(proof->artifact, "fingerprint");
    Sink *check = NULL;
    if (source && source->driver->open_check) TRY(source->driver->open_check(source, proof->artifact, &check));
    TRY(artifact_read(store, folder, proof->artifact, proof->keyring, check));
    return fingerprint ? artifact_read(store, folder, fingerprint, NULL, NULL) : NULL;
}

Error *proof_run(const Proof *proof, Store *store, const char *folder, Json *verification) {
    Source *source = proof->keyring ? sources_find(proof->sources, proof->artifact) : NULL;
    if (!proof->trial || !trial_is_possible(source)) return read_back(proof, source, store, folder);
    Copies copies = {.all = {&(StoredCopy){.store = store, .folder = folder}, 1},
                     .keyring = proof->keyring,
                     .fingerprint_keyring = proof->fingerprint_keyring};
    TrialOrder order = {.source = source, .spec = proof->spec, .artifact = proof->artifact, .checks = proof->checks};
    CLEANUP(trial_result_free) TrialResult result = {0};
    TRY(trial_restore(&order, &copies, &result));
    if (result.gaps.count) TRY(read_back(proof, source, store, folder));
    record_trial(proof, &result, verification);
    return NULL;
}
