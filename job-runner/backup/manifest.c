#include "job-runner/backup/manifest.h"

#include <stdio.h>

#include "common/types/generated/manifest.h"

#define MANIFEST_LIMIT (4 * MIB)
#define BAD_MANIFEST(...) FAIL(REASON_BAD_MANIFEST, "Use another destination's copy, or an older backup.", __VA_ARGS__)

char *artifact_file_name(const ManifestEntry *artifact) {
    static const char *const COMPRESSIONS[] = {
        [COMPRESSION_ZSTD] = ".zst", [COMPRESSION_GZIP] = ".gz", [COMPRESSION_NONE] = ""};
    static const char *const ENCRYPTIONS[] = {
        [ENCRYPTION_AGE] = ".age", [ENCRYPTION_GPG] = ".gpg", [ENCRYPTION_NONE] = ""};
    if (!artifact->compression || !artifact->encryption) return NULL;
    auto_free char *plain = artifact_plain_name(text_or_empty(artifact->name), text_or_empty(artifact->format));
    return text_format("%s%s%s", plain, COMPRESSIONS[artifact->compression], ENCRYPTIONS[artifact->encryption]);
}

bool artifact_is_encrypted(const ManifestEntry *artifact) {
    return artifact->encryption != ENCRYPTION_NONE;
}

void artifact_set_measures(ManifestEntry *artifact, const Measure *plain, const Measure *stored) {
    RECORD_SET(artifact, size, plain->size);
    text_set(&artifact->sha256, plain->sha256.text);
    RECORD_SET(artifact, stored_size, stored->size);
    text_set(&artifact->stored_sha256, stored->sha256.text);
}

static Measure measure_of(int64_t size, const char *hash) {
    Measure measure = {.size = size};
    snprintf(measure.sha256.text, sizeof measure.sha256.text, "%s", text_or_empty(hash));
    return measure;
}

Measure artifact_plain_measure(const ManifestEntry *artifact) {
    return measure_of(artifact->size, artifact->sha256);
}

Measure artifact_stored_measure(const ManifestEntry *artifact) {
    return measure_of(artifact->stored_size, artifact->stored_sha256);
}

static bool is_measure(Measure measure) {
    return measure.size > 0 && measure.size < (int64_t)1 << 53 &&
           strlen(measure.sha256.text) == sizeof measure.sha256.text - 1 &&
           text_only(measure.sha256.text, "0123456789abcdef");
}

static Error *validate_file(const ManifestEntry *entry, bool fingerprint) {
    const char *file = text_or_empty(entry->file);
    // Whatever the manifest says, the only file that an entry can have is the one derived from its encoded name.
    auto_free char *expected = artifact_file_name(entry);
    auto_free char *plain = artifact_name_of_file(file);
    if (!(fingerprint ? layout_is_fingerprint(file) : plain != NULL) || !text_equal(file, expected) ||
        !text_only(text_or_empty(entry->format), "abcdefghijklmnopqrstuvwxyz."))
        return BAD_MANIFEST("the manifest names a file that does not fit its artifact: \"%s\"", file);
    if (!is_measure(artifact_plain_measure(entry)) || !is_measure(artifact_stored_measure(entry)))
        return BAD_MANIFEST("the manifest has no valid size and hash for \"%s\"", file);
    return NULL;
}

static Error *validate_artifact(const ManifestEntryList *artifacts, const ManifestEntry *artifact) {
    TRY(validate_file(artifact, false));
    for (const ManifestEntry *earlier = artifacts->items; earlier < artifact; earlier++)
        if (text_equal(earlier->file, artifact->file))
            return BAD_MANIFEST("the manifest names \"%s\" twice", artifact->file);
    return artifact->fingerprint ? validate_file(artifact->fingerprint, true) : NULL;
}

Error *manifest_validate(const Manifest *manifest, const char *id) {
    int64_t version = manifest->format_version;
    if (version < 1) return BAD_MANIFEST("the manifest is not readable");
    if (version > FORMAT_VERSION)
        return FAIL(REASON_NEWER_FORMAT, "Upgrade Holdfast.",
                    "the backup has format version %lld, and this release reads up to %d", (long long)version,
                    FORMAT_VERSION);
    if (!text_equal(manifest->id, id)) return BAD_MANIFEST("the manifest belongs to another backup");
    const ManifestEntryList *artifacts = &manifest->artifacts;
    if (!artifacts->count) return BAD_MANIFEST("the manifest lists no artifact");
    VECTOR_EACH(artifact, artifacts) {
        TRY(validate_artifact(artifacts, artifact));
    }
    return NULL;
}

Error *manifest_load(Store *store, const Backup *backup, Manifest *manifest) {
    const char *file = backup_file(backup, FAILED_MANIFEST_FILE) ? FAILED_MANIFEST_FILE
                       : backup->state == BACKUP_SAFETY          ? SAFETY_MANIFEST_FILE
                                                                 : MANIFEST_FILE;
    auto_free char *key = backup_key(backup, file);
    auto_buffer Buffer text = {0};
    auto_sink Sink *sink = buffer_sink(&text, MANIFEST_LIMIT);
    TRY(error_context(store_download(store, key, 0, sink), "the manifest"));
    auto_json Json *json = json_parse(text.data);
    auto_manifest Manifest parsed = manifest_read(json);
    TRY(manifest_validate(&parsed, backup->id));
    *manifest = parsed;
    parsed = (Manifest){0};
    return NULL;
}

Error *artifact_check_listing(const ManifestEntry *artifact, const Backup *backup) {
    static const char HINT[] = "Check the store, and use another destination's copy or an older backup.";
    const BackupFile *file = backup_file(backup, artifact->file);
    int64_t size = artifact->stored_size;
    if (!file) return FAIL(REASON_BACKUP_DAMAGED, HINT, "%s is missing", artifact->file);
    if (file->size == size) return NULL;
    return FAIL(REASON_BACKUP_DAMAGED, HINT, "%s is %s: it has %lld bytes, not %lld", file->name,
                file->size < size ? "cut short" : "too long", (long long)file->size, (long long)size);
}

Error *manifest_check_listing(const Manifest *manifest, const Backup *backup) {
    VECTOR_EACH(artifact, &manifest->artifacts) {
        TRY(artifact_check_listing(artifact, backup));
    }
    return NULL;
}
