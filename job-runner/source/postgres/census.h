// The tables of a database and their row counts.
#pragma once

#include "job-runner/source/postgres/connection.h"

// Counts in the connection's current snapshot. Gives an object of qualified, quoted names.
Error *census_take(PGconn *connection, Json **census) MUST_USE;
int64_t census_rows(const Json *census);
Error *census_compare(const Json *source, const Json *restored) MUST_USE;
