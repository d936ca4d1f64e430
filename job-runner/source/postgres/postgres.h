// The parts of the PostgreSQL driver.
#pragma once

#include "job-runner/source/postgres/connection.h"
#include "job-runner/source/tools.h"

#define FORMAT_CUSTOM "pgdump"
#define FORMAT_PLAIN "sql"
#define FORMAT_DIRECTORY "pgdir.tar"
#define FORMAT_GLOBALS "pgglobals.sql" // roles and tablespaces
#define FORMAT_CLUSTER "pgcluster.sql" // all of pg_dumpall

// The toolVersion of another tool's dump, which may be of any version.
#define ANY_TOOL_VERSION "0"

extern const ToolFamily POSTGRES_FAMILY;
extern const RestoreSteps POSTGRES_RESTORE;

bool postgres_is_server_wide(const ManifestEntry *artifact); // made by pg_dumpall
