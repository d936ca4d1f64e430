#include "job-runner/backup/manifest.h"

#include "job-runner/backup/codec.h"

#include <stdio.h>

#define MANIFEST_LIMIT (4 * MIB)
#define BAD_MANIFEST(...) \
    FAIL(ERROR_CORRUPT, "BadManifest", "Use another destination's copy, or an older backup.", __VA_ARGS__)

void artifact_set_measures(Json *artifact, const Measure *plain, const Measure *stored) {
    json_set_integer(artifact, "size", plain->size);
    json_set_string(artifact, "sha256", plain->sha256.text);
    json_set_integer(artifact, "storedSize", stored->size);
    json_set_string(artifact, "storedSha256", stored->sha256.text);
}

static Measure measure_of(const Json *artifact, const char *size_field, const char *hash_field) {
    Measure measure = {.size = json_integer(artifact, size_field)};
    snprintf(measure.sha256.text, sizeof measure.sha256.text, "%s", json_text(artifact, hash_field));
    return measure;
}

Measure artifact_plain_measure(const Json *artifact) {
    return measure_of(artifact, "size", "sha256");
}

Measure artifact_stored_measure(const Json *artifact) {
    return measure_of(artifact, "storedSize", "storedSha256");
}

static bool is_measure(Measure measure) {
    return measure.size > 0 && measure.size < (int64_t)1 << 53 &&
           strlen(measure.sha256.text) == sizeof measure.sha256.text - 1 &&
           text_only(measure.sha256.text, "0123456789abcdef");
}

static Error *validate_file(const Json *entry, bool fingerprint) {
    const char *file = json_text(entry, "file");
    // Whatever the manifest says, the only file that an entry can have is the one derived from its encoded name.
    auto_free char *expected = codec_file_name(entry);
    auto_free char *plain = artifact_name_of_file(file);
    if (!(fingerprint ? layout_is_fingerprint(file) : plain != NULL) || !text_equal(file, expected) ||
        !text_only(json_text(entry, "format"), "abcdefghijklmnopqrstuvwxyz."))
        return BAD_MANIFEST("the manifest names a file that does not fit its artifact: \"%s\"", file);
    if (!is_measure(artifact_plain_measure(entry)) || !is_measure(artifact_stored_measure(entry)))
        return BAD_MANIFEST("the manifest has no valid size and hash for \"%s\"", file);
    return NULL;
}

static Error *validate_artifact(const Json *artifacts, const Json *artifact) {
    const char *file = json_text(artifact, "file");
    TRY(validate_file(artifact, false));
    if (json_find(artifacts, "file", file) != artifact) return BAD_MANIFEST("the manifest names \"%s\" twice", file);
    return json_get(artifact, "fingerprint") ? validate_file(json_get(artifact, "fingerprint"), true) : NULL;
}

Error *manifest_validate(const Json *manifest, const char *id) {
    int64_t version = json_integer(manifest, "formatVersion");
    if (version < 1) return BAD_MANIFEST("the manifest is not readable");
    if (version > FORMAT_VERSION)
        return FAIL(ERROR_PERMANENT, "NewerFormat", "Upgrade Holdfast.",
                    "the backup has format version %lld, and this release reads up to %d", (long long)version,
                    FORMAT_VERSION);
    if (!json_is(manifest, "id", id)) return BAD_MANIFEST("the manifest belongs to another backup");
    const Json *artifacts = json_get(manifest, "artifacts");
    if (!cJSON_IsArray(artifacts) || !json_first(artifacts)) return BAD_MANIFEST("the manifest lists no artifact");
    JSON_EACH(artifact, artifacts) {
        TRY(validate_artifact(artifacts, artifact));
    }
    return NULL;
}

Error *manifest_load(Store *store, const Backup *backup, Json **manifest) {
    const char *file = backup_file(backup, FAILED_MANIFEST_FILE) ? FAILED_MANIFEST_FILE
                       : backup->state == BACKUP_SAFETY          ? SAFETY_MANIFEST_FILE
                                                                 : MANIFEST_FILE;
    auto_free char *key = backup_key(backup, file);
    auto_buffer Buffer text = {0};
    auto_sink Sink *sink = buffer_sink(&text, MANIFEST_LIMIT);
    TRY(error_context(store_download(store, key, 0, sink), "the manifest"));
    auto_json Json *parsed = json_parse(text.data);
    TRY(manifest_validate(parsed, backup->id));
    *manifest = TAKE(parsed);
    return NULL;
}

Error *artifact_check_listing(const Json *artifact, const Backup *backup) {
    static const char HINT[] = "Check the store, and use another destination's copy or an older backup.";
    const BackupFile *file = backup_file(backup, json_text(artifact, "file"));
    int64_t size = json_integer(artifact, "storedSize");
    if (!file) return FAIL(ERROR_CORRUPT, "BackupDamaged", HINT, "%s is missing", json_text(artifact, "file"));
    if (file->size == size) return NULL;
    return FAIL(ERROR_CORRUPT, "BackupDamaged", HINT, "%s is %s: it has %lld bytes, not %lld", file->name,
                file->size < size ? "cut short" : "too long", (long long)file->size, (long long)size);
}

Error *manifest_check_listing(const Json *manifest, const Backup *backup) {
    JSON_EACH(artifact, json_get(manifest, "artifacts")) {
        TRY(artifact_check_listing(artifact, backup));
    }
    return NULL;
}
