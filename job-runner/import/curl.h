// The options of curl, where a hook or a webhook was a call of it.
#pragma once

#include "job-runner/import/draft.h"

// Adds to `target` the headers that the options at `path` send. Notes each option that has no field.
void carry_curl_options(Draft *draft, const char *options, const char *path, Json *target);
// The `http` of a hook that does the same as `script`, or NULL unless that is one plain call of curl.
// With `is_private`, its URL goes into the Secret.
Json *curl_as_http_hook(Draft *draft, const char *script, bool is_private);
