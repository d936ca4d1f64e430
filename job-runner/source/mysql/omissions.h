// What a dump will lack. Each kind is named in a warning, unless extraArgs asked for it.
#pragma once

#include "job-runner/source/mysql/catalog.h"
#include "job-runner/source/mysql/scope.h"

// Adds to `scope` what the login cannot see.
Error *omissions_add_unseen(Place place, DumpScope *scope) MUST_USE;
// Of rows that no dump holds, or not exactly. `objects` are the database's, and FATE_KEPT if they are left out.
Error *omissions_warn_of_rows(Place place, const Objects *objects, const DumpScope *scope) MUST_USE;
