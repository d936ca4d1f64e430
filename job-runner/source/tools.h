// Finds an engine's programs among those installed, and remembers which were wanted in vain.
#pragma once

#include "common/base/json.h"
#include "common/types/generated/status.h"

typedef struct {
    char *path;
    char *version; // "15.4"
    int64_t rank;  // of the part that must match
} Tool;
void tool_free(Tool *tool);
#define auto_tool CLEANUP(tool_free)

typedef struct {
    const char *family;             // as in the chart's toolsImages
    const char *title;              // for messages
    int parts;                      // how many numbers of a version must match: 1 for "15", 2 for "10.11"
    const char *const *directories; // patterns searched after PATH, up to a NULL; optional
    // The version within a program's --version text; NULL if the program is another family's.
    const char *(*version_in)(const char *text);
} ToolFamily;

typedef enum { TOOL_EXACT, TOOL_OR_NEWER, TOOL_ANY } ToolMatch; // each prefers the exact version

// `names` are alternatives, with spaces between them.
Error *tool_find(const ToolFamily *family, const char *names, const char *version, ToolMatch match,
                 Tool *tool) MUST_USE;
int64_t version_rank(const char *version, int parts);
const char *version_after(const char *text, const char *marker); // NULL unless a digit follows it
// Of the last search that failed, by which the controller picks an image. Absent if none did.
ToolsWanted tools_wanted(void);
// Would the controller start the work again in another image? `families` are those that it has one for, or NULL.
bool error_calls_for_other_image(const Error *error, const Strings *families);
bool error_is_about_tools(const Error *error);
