// The format physical: the whole server as one tar, which is its data directory with the tablespaces inside.
#pragma once

#include "job-runner/source/restore_steps.h"
#include "job-runner/wal/bases.h"

#define SERVER_MANIFEST_FILE "backup_manifest"

Error *base_backup_prepare(Source *source, VerifyLevel level) MUST_USE;
Error *base_backup_take(Source *source, Item *item, Sink *out) MUST_USE;
// Holds each file against the server's manifest, and looks for each segment of WAL that the backup needs. It goes in
// front of any `*sink`.
Error *base_backup_open_check(const ManifestEntry *artifact, Sink **sink) MUST_USE;

// The steps that make a recovered data directory at the target's `directory`. NULL for another kind of artifact.
const RestoreSteps *physical_restore_of(const ManifestEntry *artifact);
// After a restore into a scratch target has published: the login of the server that runs on it, and the users'
// databases there. Both are borrowed.
const SourceSpec *physical_scratch_login(const RestoreTask *task);
const Strings *physical_scratch_databases(const RestoreTask *task);
