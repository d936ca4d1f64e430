// Connections to a PostgreSQL server, ours through libpq and those of its tools.
#pragma once

#include "job-runner/source/postgres/sql.h"
#include "job-runner/source/source.h"

typedef struct {
    Json *settings; // libpq's keywords, without the password and the database
    char *password; // optional
    char *database; // named by the URI or by databaseSecretRef; optional
    int64_t wait;   // seconds for the server to come up
} Server;

Error *server_from_source(Source *source, Server *server) MUST_USE;
void server_free(Server *server);
#define auto_server CLEANUP(server_free)

Error *server_await(const Server *server) MUST_USE;
// A database that does not exist gives ERROR_MISSING.
Error *server_connect(const Server *server, const char *database, PGconn **connection) MUST_USE;
// The same, but it runs no statement.
Error *server_log_in(const Server *server, const char *database, PGconn **connection) MUST_USE;
// Connects to the first of `preferred` (optional), postgres and template1 that will have us.
Error *server_connect_anywhere(const Server *server, const Strings *preferred, PGconn **connection) MUST_USE;
// All of the above: waits for the server, and connects to one of its databases.
Error *server_reach(Source *source, Server *server, PGconn **connection) MUST_USE;
// Adds what makes a tool connect.
void server_add_tool_login(const Server *server, const char *database, Strings *argv, Strings *environment);
Label server_version(const PGconn *connection);
