// What the two halves of backupgram's importer share.
#pragma once

#include "job-runner/import/draft.h"

// count * factor + extra, as a duration. A `count` that is no whole number is given back, for validation to name.
char *backupgram_span(const char *count, int64_t factor, int64_t extra, char unit);
void backupgram_carry_delivery(Draft *draft, Json *variables, const char *project); // after encryption and retention
