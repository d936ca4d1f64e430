// The parts of the PostgreSQL driver; SourceDriver states the contracts of those that it names.
#pragma once

#include "job-runner/source/postgres/connection.h"
#include "job-runner/source/tools.h"

#define FORMAT_CUSTOM "pgdump"
#define FORMAT_PLAIN "sql"
#define FORMAT_DIRECTORY "pgdir.tar"
#define FORMAT_GLOBALS "pgglobals.sql" // roles and tablespaces
#define FORMAT_CLUSTER "pgcluster.sql" // all of pg_dumpall

extern const ToolFamily POSTGRES_FAMILY;

bool postgres_is_server_wide(const Json *artifact); // made by pg_dumpall

// Counts in the connection's snapshot. `config` (optional) says what the dump leaves out.
Error *postgres_census(PGconn *connection, const Json *config, Json **census) MUST_USE;

Error *postgres_open_rehearsal(Source *source, Rehearsal *rehearsal, Sink **sink) MUST_USE;
Error *postgres_check_target(Source *source, const RestoreRequest *request) MUST_USE;
Error *postgres_open_restore(Source *source, const RestoreRequest *request, Sink **sink) MUST_USE;
// The same two for a dump of pg_dumpall.
Error *postgres_check_server(Source *source, const RestoreRequest *request) MUST_USE;
Error *postgres_open_server_restore(Source *source, const RestoreRequest *request, Sink **sink) MUST_USE;
// Leaves out of such a dump whatever would create or change a role or a tablespace that the server has. With
// `in_place`, tablespaces go inside the data directory. Puts the filter in front of `*chain`.
Error *postgres_spare_globals(PGconn *connection, bool in_place, Sink **chain) MUST_USE;

extern const char POSTGRES_CLEAR_DATABASE[]; // opens a transaction, and empties the database in it

// The toolVersion of another tool's dump. It is older than any server, so the server's own tools load it.
#define ANY_TOOL_VERSION "0"
