// What source.mysql.extraArgs mean for a backup.
#pragma once

#include "common/base/json.h"

// Refuses the arguments with which no backup could be restored. `extra_args` may be NULL.
Error *mysql_arguments_check(const Json *extra_args) MUST_USE;

// How a dump of `database` with these arguments differs from a whole one. The members are absent unless they apply:
//   tablesLeftOut, rowsLeftOut     lists of tables that it lacks, or has without their rows
//   noRows, someRows               of every table
//   noRoutines, noTriggers, noEvents, noViews
//   history                        it holds the old rows of system-versioned tables
//   otherWords                     its definitions are not as the server prints them
//   noSnapshot                     its tables are not of one moment
//   localTime                      its timestamps are in the server's time zone
//   otherSource                    it is of another server, login or moment than the spec says
Json *mysql_arguments_scope(const Json *extra_args, const char *database) __attribute__((returns_nonnull));
