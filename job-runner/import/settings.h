// An old tool's settings, as a tree. Each is taken out as it is read, so what is left at the end was not carried over.
#pragma once

#include "common/base/json.h"

Error *settings_read_env(const char *path, Json *variables) MUST_USE; // also the lines of a docker run command
// An env file, or the services of a Compose file that set `marker`: {service: {variable: value}}.
Error *settings_read_services(const char *path, const char *marker, Json **services) MUST_USE;
Error *settings_read_document(const char *path, Json **document) MUST_USE;
// Fills in each ${NAME} and ${NAME:-fallback} from `variables` or the environment, and adds the names to `used`.
Error *settings_expand(Json *node, const Json *variables, Strings *used) MUST_USE;
char *settings_path_beside(const char *file, const char *path);
