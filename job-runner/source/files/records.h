// Lists that may be too long for memory, as files of JSON lines. A record's "path" may hold any bytes.
#pragma once

#include "common/base/json.h"

#include <stdio.h>

DEFINE_CLEANUP(FILE, fclose)
#define auto_records CLEANUP(fclose_at)

Error *records_open_spool(FILE **records) MUST_USE;       // in TMPDIR, with no name
Error *records_add(FILE *records, Json *record) MUST_USE; // takes it
Error *records_flush(FILE *records) MUST_USE;
Json *records_next(FILE *records); // NULL at the end, or at a line that is cut
// Calls `visit` for each record from the first, until one fails.
Error *records_each(FILE *records, Error *(*visit)(void *context, const Json *record), void *context) MUST_USE;
