// What source.mysql.extraArgs mean for a backup.
#pragma once

#include "common/base/json.h"

// How the dump of one database differs from a whole one.
typedef struct {
    Strings tables_left_out, rows_left_out; // the tables that it lacks, and those that it has without their rows
    bool no_rows, some_rows;                // of every table
    bool no_routines, no_triggers, no_events, no_views;
    bool history;          // it holds the old rows of system-versioned tables
    bool other_words;      // its definitions are not as the server prints them
    bool no_view_definers; // nor their SQL SECURITY
    bool no_snapshot;      // its tables are not of one moment
    bool local_time;       // its timestamps are in the server's time zone
    bool other_source;     // it is of another server, login or moment than the spec says
} MysqlScope;

// Refuses the arguments with which no backup could be restored.
Error *mysql_arguments_check(const Strings *extra_args) MUST_USE;
MysqlScope mysql_arguments_scope(const Strings *extra_args, const char *database);
void mysql_scope_free(MysqlScope *scope);
