// Finds PostgreSQL's programs among the versions that are installed.
#pragma once

#include "common/base/json.h"

typedef struct {
    char *path;
    char *version; // "15.4"
    int major;
} Tool;
void tool_free(Tool *tool);
#define auto_tool CLEANUP(tool_free)

// Gives the program of that major version or, with `or_newer`, failing that the oldest newer one.
Error *tool_find(const char *name, int major, bool or_newer, Tool *tool) MUST_USE;
// The major version that a tool must have, at least, to read an artifact.
int tool_major_for(const Json *artifact);
