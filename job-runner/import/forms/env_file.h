// Files of NAME=value, which Compose and docker run each read in their own way.
#pragma once

#include "job-runner/import/forms/interpolation.h"

typedef enum {
    ENV_COMPOSE, // quotes, escapes, comments at the end of a line, and interpolation
    ENV_RAW,     // as docker run --env-file: the rest of the line is the value
} EnvSyntax;

// Both set members of `variables`. The first two layers of `outer` give values to references and to a bare NAME.
Error *env_file_parse(const Scope *outer, EnvSyntax syntax, const char *path, const char *text,
                      Json *variables) MUST_USE;
Error *env_file_read(const Scope *outer, EnvSyntax syntax, const char *path, Json *variables) MUST_USE;
// For a file that a container names. If it is not there, our own --env-file stands in, or else the container lacks it.
Error *env_file_add_to(Json *container, const Scope *outer, EnvSyntax syntax, const char *path) MUST_USE;
