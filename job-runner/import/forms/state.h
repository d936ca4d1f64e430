// The state of one import, which the readers of its input share with the importers.
#pragma once

#include "common/base/json.h"
#include "common/spec/placeholder.h"

#define BAD_INPUT(...) FAIL(REASON_INVALID_IMPORT, "Correct the file, and import it again.", __VA_ARGS__)

typedef struct {
    const char *path;
    const char *const *more_paths; // optional, up to a NULL: Compose overrides, or more Kubernetes objects
    const char *env_path;          // optional
    const char *namespace;         // optional
    bool for_cluster;
    Json *documents; // the result
    Strings taken;   // owns what import_keep() was given; the caller frees it

    // These are set only while an importer runs.
    Json *environment;     // of this process
    Json *given;           // the variables of env_path
    Json *referenced;      // has a member for each variable that some text referred to
    const Json *container; // the one being carried over
    int64_t expanded_bytes, files_read;
} Import;

static inline const char *import_keep(Import *import, char *owned) {
    strings_take(&import->taken, owned);
    return owned;
}
