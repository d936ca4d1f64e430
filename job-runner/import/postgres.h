// What the tools that run pg_dump share: libpq's variables and pg_dump's options.
#pragma once

#include "job-runner/import/draft.h"

// Takes the PG* variables into `source`, whose host, port, user and password are set already and win.
void carry_libpq_variables(Draft *draft, Json *variables, PostgresSource *source);
// Takes the options at `path`. The format stays as it is unless they choose one.
void carry_dump_options(Draft *draft, Json *settings, const char *path, PostgresSource *source);
// Sets the password from the pgpass file that the variable names, unless there is one.
void carry_password_file(Draft *draft, Json *variables, const char *name, PostgresSource *source);
