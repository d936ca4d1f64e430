// Command-line flags, parsed and explained from one table.
#pragma once

#include "common/base/json.h"

#include <stdio.h>

typedef struct {
    const char *name;        // "identity" for --identity; NULL ends a table
    char letter;             // 'i' for -i, or 0
    const char *placeholder; // "FILE"; NULL for a switch
    const char *help;
} Flag;

typedef struct {
    Json *values; // flag name -> array of the values given
    Strings words;
} Arguments;

// Every table accepts --help and -h as well. argv[0] is skipped.
Error *flags_parse(const Flag *flags, int argc, char **argv, Arguments *out) MUST_USE;
void flags_explain(const Flag *flags, FILE *stream);
void arguments_free(Arguments *arguments);

bool argument_given(const Arguments *arguments, const char *name);
const char *argument_text(const Arguments *arguments, const char *name); // the last value, or NULL
Strings argument_texts(const Arguments *arguments, const char *name);
// These leave `*value` alone when the flag is absent.
Error *argument_integer(const Arguments *arguments, const char *name, int64_t least, int64_t most,
                        int64_t *value) MUST_USE;
Error *argument_time(const Arguments *arguments, const char *name, int64_t *value) MUST_USE;
Error *argument_duration(const Arguments *arguments, const char *name, int64_t *value) MUST_USE;

#define USAGE_ERROR(...) FAIL(REASON_USAGE, "See --help.", __VA_ARGS__)
