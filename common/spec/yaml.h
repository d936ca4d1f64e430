// YAML and JSON text as JSON values, typed the way kubectl types them.
#pragma once

#include "common/base/json.h"

#define YAML_SIZE_LIMIT (16 * MIB)

// Gives an array of the documents that are not empty. Anchors and merge keys are expanded, within limits on depth and
// size. Errors start with "name:line".
Error *yaml_parse(const char *text, size_t length, const char *name, Json **documents) MUST_USE;
Error *yaml_read(const char *path, Json **documents) MUST_USE;
// Every value but null stays text, as it was typed. So a password of 0123 or yes does not become 83 or true.
Error *yaml_parse_untyped(const char *text, const char *name, Json **documents) MUST_USE;
char *yaml_print(const Json *document); // in block style
