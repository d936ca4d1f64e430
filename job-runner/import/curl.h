// The options of curl, where a hook or a webhook was a call of it.
#pragma once

#include "job-runner/import/draft.h"

// Adds to `headers` those that the options at `path` send. Notes each option that has no field.
void carry_curl_options(Draft *draft, const char *options, const char *path, HttpHeaderList *headers);
// Makes `http` do the same as `script`; false unless that is one plain call of curl.
// With `is_private`, its URL goes into the Secret.
bool curl_as_http_hook(Draft *draft, const char *script, bool is_private, HttpHook *http);
