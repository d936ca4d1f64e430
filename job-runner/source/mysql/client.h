// MySQL and MariaDB, spoken to only through the server's own family of programs.
#pragma once

#include "job-runner/source/source.h"
#include "job-runner/source/tools.h"

typedef struct {
    const ToolFamily *family;
    char *version; // the server's
    Tool client;
    Strings login;       // options that every program gets
    Strings environment; // holds the password
} MySql;

extern const ToolFamily MYSQL_FAMILY, MARIADB_FAMILY;
bool mysql_is_mariadb(const MySql *server);

// Learns the family from the server's greeting, which needs no program at all, then finds that family's client.
Error *mysql_open(Source *source, MySql *server) MUST_USE;
Error *mysql_find_client(MySql *server) MUST_USE;
void mysql_close(MySql *server);
#define auto_mysql CLEANUP(mysql_close)

Strings mysql_command(const MySql *server, const char *program); // with the login
Error *mysql_explain(Error *error);                              // gives a program's failure its class and hint
// Gives the cells of all rows, in order. `database` may be NULL.
Error *mysql_query(const MySql *server, const char *database, const char *sql, Strings *cells) MUST_USE;
char *mysql_identifier(const char *name);
Error *mysql_census(const MySql *server, const char *database, Json **census) MUST_USE;

// The parts of the driver; SourceDriver states their contracts.
Error *mysql_find_trial_tools(const ToolFamily *family, const char *version, Tool *daemon) MUST_USE;
Error *mysql_open_check(Source *source, const Json *artifact, Sink **sink) MUST_USE;
Error *mysql_open_rehearsal(Source *source, Rehearsal *rehearsal, Sink **sink) MUST_USE;
Error *mysql_check_target(Source *source, const RestoreRequest *request) MUST_USE;
Error *mysql_open_restore(Source *source, const RestoreRequest *request, Sink **sink) MUST_USE;
