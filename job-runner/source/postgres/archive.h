// Turns an artifact of any format into SQL.
#pragma once

#include "job-runner/source/postgres/postgres.h"

// Whether the database's own settings, grants and comment cannot be read from its dump.
bool archive_hides_properties(const char *name, const char *format);
Error *archive_find_reader(const ManifestEntry *artifact, Tool *restorer) MUST_USE; // leaves it empty for a script
// Puts the conversion in front of `*chain`, which stays the caller's to free, and is finished only after a whole dump.
// With no chain, it only reads the dump to its end.
Error *archive_open_as_script(const ManifestEntry *artifact, Reason failure_reason, Sink **chain) MUST_USE;
