// Small XML documents, read into JSON.
#pragma once

#include "common/base/json.h"

// Gives {root: ...}. An element is its text, or an object of its children, in which a name may repeat: walk it with
// JSON_EACH. Gives NULL for broken XML, a DOCTYPE, or more than 16 levels.
Json *xml_parse(const char *text, size_t length);
void xml_add_element(Buffer *out, const char *name, const char *text);
