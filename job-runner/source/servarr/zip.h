// The application's zip, in a spool file.
#pragma once

#include "job-runner/source/files/archive.h"

// Reads every entry to its end, which checks its CRC, and gives the content of config.xml's root element.
Error *zip_inspect(int file, Json **config) MUST_USE;
Error *zip_copy_entries(int file, ArchiveWriter *writer) MUST_USE;
Error *zip_has_entry(int file, const char *name, bool *found) MUST_USE;
Error *zip_extract(int file, const char *name, Sink *out) MUST_USE; // does not finish `out`
// Starts an entry of unknown size. What the sink takes goes into it.
Error *zip_add_entry(ArchiveWriter *writer, const char *name, Sink **sink) MUST_USE;
