// The dump of one database, and of a whole server.
#pragma once

#include "job-runner/source/postgres/postgres.h"

typedef struct {
    const char *database;
    const char *format;
    const Strings *options;   // for pg_dump, beyond those of the source's settings; optional
    bool embeds_properties;   // in comments, since a plain dump would lack them
    Fingerprint *fingerprint; // to add to; optional
    const char *prefix;       // of the names in it
} DatabaseDump;

Error *dump_inspect_database(Source *source, const char *database, ArtifactFacts *facts,
                             int64_t *estimate) MUST_USE; // and warns of omissions
Error *dump_database(Source *source, const DatabaseDump *dump, Sink *out) MUST_USE;
Error *dump_server(Source *source, Item *item, bool take_fingerprint, Sink *out) MUST_USE;
// Adds the login and the source's lock timeout to `argv`.
Error *dump_run_tool(const Source *source, const Server *server, const char *database, Strings *argv,
                     Sink *out) MUST_USE;
// Those that accept connections, less excludeDatabases. Warns of any other that is the user's.
Error *dump_discover_databases(const Source *source, PGconn *connection, bool with_templates, Strings *names) MUST_USE;
