// The parts of the Servarr driver.
#pragma once

#include "job-runner/source/source.h"

extern const RestoreSteps SERVARR_RESTORE;

Error *servarr_read_status(Source *source, Json **status) MUST_USE;
// A postgres source for the application's databases: what its config.xml says, then servarr.postgres on top. Its
// `databases` are the main one and the log's.
Error *servarr_postgres_config(const Source *source, const Json *app_config, SourceSpec *spec) MUST_USE;
// The artifacts within the zip, each with its "entry" there: the PostgreSQL dumps, or else the SQLite file.
ManifestEntryList servarr_databases(const ManifestEntry *artifact);
Error *servarr_pour(int zip, const ManifestEntry *database, Sink *consumer) MUST_USE; // takes and finishes `consumer`
Error *servarr_check_databases(int zip, const ManifestEntry *artifact) MUST_USE;      // reads each to its end
// Gathers the zip in `*zip`, a spool file that the caller closes, and calls `action` at the finish.
Error *servarr_spool(int *zip, Sink *action, Sink **sink) MUST_USE;
