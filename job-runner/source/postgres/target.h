// The database that a restore goes to, and the staging database that can take its place in one step.
#pragma once

#include "job-runner/source/postgres/connection.h"

typedef struct {
    const RestoreRequest *request;
    Server server;
    PGconn *admin; // to the target if it exists, else to a maintenance database
    int major;
    bool exists, holds_data;
    char *staging; // its name, while one exists
} Target;

// Refuses a target that holds data, unless the request may overwrite it. Changes nothing.
Error *target_open(Source *source, const RestoreRequest *request, Target *target) MUST_USE;
void target_close(Target *target); // drops the staging database
#define auto_target CLEANUP(target_close)

// Whether the dump's owners and grants are to be restored.
Error *target_keeps_ownership(Target *target, bool *keeps) MUST_USE;
// Why the target cannot be swapped for another database; NULL if it can.
Error *target_swap_obstacle(Target *target, char **obstacle) MUST_USE;
Error *target_create_staging(Target *target, bool keep_owner) MUST_USE;
Error *target_drop(Target *target) MUST_USE;
Error *target_promote_staging(Target *target) MUST_USE;
