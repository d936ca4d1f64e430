// Runs restic on one repository.
#pragma once

#include "common/types/generated/job.h"
#include "job-runner/store/store.h"
#include "job-runner/stream/process.h"

typedef struct {
    Strings options, environment; // of every call
    char *location;               // which may hold a password
    SshLogin ssh_login;           // absent unless we carry its SFTP
} ResticProgram;

Error *restic_program_open(ResticProgram *restic, const ResticDestination *spec, const Secrets *secrets) MUST_USE;
void restic_program_close(ResticProgram *restic);

Strings restic_command(const ResticProgram *restic, const Store *store, const char *verb);
ProcessOptions restic_options(const ResticProgram *restic, const Strings *argv);
// Gives a failure its class: ERROR_MISSING is a repository that has not been initialised.
Error *restic_explain(const ResticProgram *restic, const Store *store, Error *error);
bool restic_is_locked(const Error *error); // by another restic

// For other tools' snapshots: runs a verb that only reads, with its arguments, on the repository of a restic store.
Error *restic_store_run(Store *store, const char *const *words, Sink *output) MUST_USE;
