// Connections to a PostgreSQL server, ours through libpq and those of its tools.
#pragma once

#include "job-runner/source/source.h"

#include <libpq-fe.h>

DEFINE_CLEANUP(PGconn, PQfinish)
DEFINE_CLEANUP(PGresult, PQclear)
#define auto_connection CLEANUP(PQfinish_at)
#define auto_rows CLEANUP(PQclear_at)

typedef struct {
    Json *settings; // libpq's keywords, without the password and the database
    char *password; // optional
    char *database; // named by the URI or by databaseSecretRef; optional
    int64_t wait;   // seconds for the server to come up
} Server;

Error *server_from_config(Source *source, Server *server) MUST_USE;
void server_free(Server *server);
#define auto_server CLEANUP(server_free)

Error *server_await(const Server *server) MUST_USE;
// A database that does not exist gives ERROR_MISSING.
Error *server_connect(const Server *server, const char *database, PGconn **connection) MUST_USE;
// Connects to the first of `preferred` (optional), postgres and template1 that will have us.
Error *server_connect_anywhere(const Server *server, const Strings *preferred, PGconn **connection) MUST_USE;
// All of the above: waits for the server, and connects to one of its databases.
Error *server_reach(Source *source, Server *server, PGconn **connection) MUST_USE;
// Adds what makes a tool connect.
void server_add_tool_login(const Server *server, const char *database, Strings *argv, Strings *environment);
Label server_version(const PGconn *connection);

// `parameter` is $1, or NULL, in which case `sql` may hold several statements. `rows` is optional. Can be cancelled.
Error *sql_run(PGconn *connection, const char *sql, const char *parameter, PGresult **rows) MUST_USE;
Error *sql_value(PGconn *connection, const char *sql, const char *parameter, char **value) MUST_USE; // NULL if no row
Error *sql_column(PGconn *connection, const char *sql, const char *parameter, Strings *values) MUST_USE;
// Runs a statement in which each %I is the next argument as an identifier, and each %L as a literal.
Error *sql_command(PGconn *connection, const char *template, const char *const *arguments) MUST_USE;
#define SQL_COMMAND(connection, template, ...) sql_command(connection, template, (const char *const[]){__VA_ARGS__})

// Conditions on a pg_namespace `n`, and on a catalog row `x`.
#define USER_SCHEMA " n.nspname !~ '^pg_' AND n.nspname <> 'information_schema' "
#define NO_EXTENSION " (x.tableoid, x.oid) NOT IN (SELECT classid, objid FROM pg_depend WHERE deptype = 'e') "
#define USER_RELATIONS " pg_class x JOIN pg_namespace n ON n.oid = x.relnamespace AND" USER_SCHEMA "AND" NO_EXTENSION
#define USER_ROUTINES " pg_proc x JOIN pg_namespace n ON n.oid = x.pronamespace AND" USER_SCHEMA "AND" NO_EXTENSION
#define USER_SCHEMAS " pg_namespace x JOIN pg_namespace n ON n.oid = x.oid AND" USER_SCHEMA "AND" NO_EXTENSION
