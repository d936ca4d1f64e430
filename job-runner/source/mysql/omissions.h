// What a dump will lack. Each kind is named in a warning, unless extraArgs asked for it.
#pragma once

#include "job-runner/source/mysql/catalog.h"

// `scope` is as mysql_arguments_scope gives it. This adds what the login cannot see, and "someTables" if that may
// include tables.
Error *omissions_add_unseen(Place place, Json *scope) MUST_USE;
// Does a dump of this scope leave the object out on purpose? Its triggers go with a table.
bool scope_leaves_out(const Json *scope, const Object *object);
bool scope_leaves_rows_out(const Json *scope, const Object *table);
// Of rows that no dump holds, or not exactly. `objects` are the database's, and FATE_KEPT if they are left out.
Error *omissions_warn_of_rows(Place place, const Objects *objects, const Json *scope) MUST_USE;
