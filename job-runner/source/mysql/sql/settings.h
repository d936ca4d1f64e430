// The session settings that give a dump's statements their meaning. A dump's own SET statements never reach a server:
// they are followed here, and only these settings are passed on.
#pragma once

#include "common/base/json.h"
#include "job-runner/source/mysql/sql/statement.h"

typedef struct {
    Json *values;    // by variable; one that is absent has its default
    Json *saved;     // by user variable
    int64_t changes; // grows with each change of `values`
} DumpSettings;

DumpSettings settings_new(void);
void settings_free(DumpSettings *settings);
void settings_follow(DumpSettings *settings, const Statement *set);

typedef struct {
    bool mariadb;
    int64_t version; // as version_rank gives it: 8004 for 8.4
} Dialect;
char *settings_sql_mode(const Json *values, Dialect dialect); // as that server knows it
char *settings_print(const Json *values, Dialect dialect);    // a SET statement, with its semicolon
