// What a dump is not meant to hold. It is written into the dump's notes, where a restore finds it.
#pragma once

#include "common/spec/mysql_arguments.h"
#include "job-runner/source/mysql/objects.h"

typedef struct {
    MysqlScope limits; // by extraArgs, or by the login's rights
    bool some_tables;  // the login may not see them all
} DumpScope;

DumpScope scope_of_arguments(const Strings *extra_args, const char *database);
DumpScope scope_read(const Json *json); // never fails
Json *scope_write(const DumpScope *scope);
void scope_free(DumpScope *scope);

// Does a dump of this scope leave the object out on purpose? Its triggers go with a table.
bool scope_leaves_out(const DumpScope *scope, const Object *object);
bool scope_leaves_rows_out(const DumpScope *scope, const Object *table);
