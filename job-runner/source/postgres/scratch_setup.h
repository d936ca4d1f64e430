// What a scratch server needs of the machine, whether it is a new one or a recovered copy.
#pragma once

#include "job-runner/source/postgres/connection.h"
#include "job-runner/source/trial_server.h"

// PostgreSQL's programs refuse a uid with no name, and pods often run under one.
Error *scratch_lend_user_name(TrialServer *trial) MUST_USE;
// An image has few locales, but the definitions of all. If this fails, the server finds the locale missing.
void scratch_compile_locale(TrialServer *trial, const char *name);
// Adds the installed modules that a database's extensions need at the server's start, and any settings of theirs.
Error *scratch_find_modules(const Server *server, const char *database, const Strings *extensions, Strings *modules,
                            Strings *settings) MUST_USE;
void scratch_preload(const Strings *modules, Strings *settings);
// Runs a user's check, as RestoreSteps.ask does.
Error *scratch_ask(const Server *server, const char *database, const char *sql, char **value) MUST_USE;
