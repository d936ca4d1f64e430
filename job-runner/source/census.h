// What a trial restore is held against. A census is an object of table names, sorted, and their row counts.
// A count of null stands for a table that was busy where the engine has no shared snapshot, and one of false for a
// table that the dump may leave out or empty.
#pragma once

#include "job-runner/source/source.h"

void census_adopt(Item *item, Json *census); // takes it, and notes its totals in the facts
// For engines with no shared snapshot: keeps only what the activity during the dump cannot have changed.
void census_discount(Json *census, bool rows_changed, bool tables_changed);

// Fills in the rehearsal's totals and compares. Then runs the user's checks through `ask`, which gives the one value
// that a query returned, or NULL if it returned another shape; "t" and "1" are true. `ask` may be NULL.
Error *census_judge(Rehearsal *rehearsal, const Json *restored,
                    Error *(*ask)(void *context, const char *sql, char **value), void *context) MUST_USE;
