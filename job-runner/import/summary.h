// Tells what an import understood. A secret shows only as the Secret and the key that hold it.
#pragma once

#include "common/base/json.h"

// Logs what the result says, in words, and where it holds FILL-IN.
void import_summarize(const Json *documents);
