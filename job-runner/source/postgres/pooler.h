// Connection poolers, such as PgBouncer.
#pragma once

#include "job-runner/source/postgres/sql.h"

// Refuses a pooler that lends a session for one transaction at a time. pg_dump and a restore need settings that last,
// and would leave them to the application that gets the session next. It sets nothing itself. `conninfo` is for a
// second connection.
Error *pooler_check(PGconn *connection, const char *conninfo) MUST_USE;
