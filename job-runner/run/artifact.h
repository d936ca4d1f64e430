// One dump of a new backup, on its way into the destinations.
#pragma once

#include "job-runner/backup/codec.h"
#include "job-runner/run/new_backup.h"
#include "job-runner/source/source.h"

typedef struct Artifact Artifact;
struct Artifact {
    const Schedule *schedule;
    Source *source;
    Item *item;
    ManifestEntry entry;
    ManifestEntry raw_entry; // in its place, where the dump is stored as it is
    Encoding encoding;
    Error *error;          // why there is no such artifact
    Error *encoder_error;  // why only the raw copies were written
    Error **copy_errors;   // by destination: why that one lacks it. The reason Deferred leaves it to the upload stage.
    Artifact *fingerprint; // which is stored like an artifact of its own; optional
    bool is_fingerprint;
};
typedef VECTOR(Artifact) Artifacts;

Artifact artifact_new(const Schedule *schedule, Source *source, Item *item, const char *format);
void artifacts_free(Artifacts *artifacts);
void artifacts_wipe_keys(Artifacts *artifacts);
size_t artifacts_count_dumped(const Artifacts *artifacts);

Error **artifact_copy_error(const Artifact *artifact, const Destination *destination);
const ManifestEntry *artifact_entry(const Artifact *artifact, const Destination *destination);   // of the two
ManifestEntry artifact_manifest_entry(const Artifact *artifact, const Destination *destination); // with its fingerprint
// `store` is the destination's, or one that was opened in its place for another thread.
Error *artifact_create_copy(const Artifact *artifact, NewBackup *backup, const Destination *destination, Store *store,
                            int64_t expected_size, Sink **sink) MUST_USE;
