// The extraArgs of a postgres source, read as pg_dump or pg_dumpall reads them.
#pragma once

#include "common/base/json.h"
#include "common/types/generated/spec.h"

typedef struct {
    char name[48];     // the long one, in full
    const char *value; // borrowed from the source; NULL for a switch
    const char *word;  // the item of extraArgs in which it ends
    bool shared;       // both programs have it
} PostgresArgument;
typedef VECTOR(PostgresArgument) PostgresArguments;

// Refuses what the program does not know, and what makes a dump that cannot be restored.
Error *postgres_arguments_parse(const PostgresSource *source, PostgresArguments *arguments) MUST_USE;
bool postgres_arguments_have(const PostgresArguments *arguments, const char *name);
void postgres_arguments_free(PostgresArguments *arguments);
Error *postgres_arguments_check(const PostgresSource *source) MUST_USE;
