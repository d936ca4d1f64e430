// What a server's INFO tells.
#pragma once

#include "job-runner/source/fingerprint.h"

char *info_text(const char *info, const char *field);     // NULL if it is absent
int64_t info_number(const char *info, const char *field); // -1 if it is absent
int64_t info_count_keys(const char *info);
int64_t info_count_databases(const char *info); // one more than the highest number that has keys
Strings info_modules(const char *info);         // but for those built into the server

// Adds the keys of each database and the functions. For a source the keys are a range, since some may expire.
void info_add_counts(const char *info, bool is_source, Fingerprint *fingerprint);
void info_exempt_counts(Fingerprint *fingerprint);
bool info_shows_no_write(const char *before, const char *after); // between the two
