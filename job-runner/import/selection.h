// Finds the form of the input, and in it the containers that run the tool.
#pragma once

#include "job-runner/import/forms/container.h"

typedef struct {
    const char *name;
    const char *images;      // a pattern for its images' names
    const char *marker;      // a pattern for a variable or an argument that it cannot run without
    const char *signature;   // the same for one that an application beside it would not have
    const char *usual;       // optional: the same for one that suffices where the container is named like a backup
    const char *config_keys; // optional: the same for a key at the top of its own file
    Error *(*carry)(Import *import, Json *container);
} OldTool;

// Reads the input in whichever form it has, and calls `carry` for each container that runs the tool.
Error *import_each(Import *import, const OldTool *tool) MUST_USE;
