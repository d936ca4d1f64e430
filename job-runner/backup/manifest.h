// manifest.json, which docs/storage-format.md describes. What comes from a store is untrusted input.
#pragma once

#include "job-runner/backup/catalog.h"
#include "job-runner/stream/meter.h"

enum { FORMAT_VERSION = 1 };

// Gives a manifest only if it belongs to this folder, is well formed, and names only files of the folder.
Error *manifest_load(Store *store, const Backup *backup, Json **manifest) MUST_USE;
Error *manifest_validate(const Json *manifest, const char *id) MUST_USE;
// Checks that the listing shows each artifact at its stated size.
Error *manifest_check_listing(const Json *manifest, const Backup *backup) MUST_USE;
Error *artifact_check_listing(const Json *artifact, const Backup *backup) MUST_USE;

// An artifact is one item of a manifest's "artifacts".
void artifact_set_measures(Json *artifact, const Measure *plain, const Measure *stored);
Measure artifact_plain_measure(const Json *artifact);
Measure artifact_stored_measure(const Json *artifact);
