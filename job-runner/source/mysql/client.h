// MySQL and MariaDB, spoken to only through the server's own family of programs.
#pragma once

#include "job-runner/source/mysql/sql/settings.h"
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
const ToolFamily *mysql_family_named(const char *name); // MySQL's for any other name, or NULL
bool mysql_is_mariadb(const MySql *server);
Error *mysql_find_daemon(const ToolFamily *family, const char *version, Tool *daemon) MUST_USE;

// Learns the family from the server's greeting, which needs no program at all, then finds that family's client.
Error *mysql_open(Source *source, MySql *server) MUST_USE;
void mysql_close(MySql *server);
#define auto_mysql CLEANUP(mysql_close)

Dialect mysql_dialect(const MySql *server);
Strings mysql_command(const MySql *server, const char *program); // with the login
Strings mysql_client_command(const MySql *server,
                             const char *database); // for a script on stdin; `database` may be NULL
Error *mysql_explain(Error *error);                 // gives a program's failure its class and hint
int mysql_error_number(const Error *error);         // the server's, or 0
bool mysql_is_refusal(const Error *error);          // by the server, as against a failure to reach it
// Runs `sql` as it is, in a session with the server's defaults. Gives the cells of all rows, in order.
Error *mysql_query(const MySql *server, const char *database, const char *sql, Strings *cells) MUST_USE;
void mysql_unescape(char *cell); // in place, of what the client prints
