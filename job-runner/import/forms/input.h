// Reads the files of an import.
#pragma once

#include "job-runner/import/forms/state.h"

// Gives UTF-8 with LF line ends, and refuses what is not text. One import reads only so many files, which ends a cycle.
Error *input_read(Import *import, const char *path, int64_t limit, char **text) MUST_USE;
Error *input_read_yaml(Import *import, const char *path, Json **documents) MUST_USE; // every value stays text
char *path_beside(const char *file, const char *path); // relative to the file's directory; ~ is the home directory
char *path_tidy(const char *path);                     // absolute, with no ".", ".." or empty part
