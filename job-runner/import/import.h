// Turns another tool's configuration into schedules and Secrets.
#pragma once

#include "common/base/json.h"

// What the user must replace in the result.
#define FILL_IN "FILL-IN"
#define BAD_INPUT(...) FAIL(ERROR_INVALID, "InvalidImport", "Correct the file, and import it again.", __VA_ARGS__)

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

Error *import_backupgram(Import *import) MUST_USE;
Error *import_backuparr(Import *import) MUST_USE;
Error *import_dbacked(Import *import) MUST_USE;
Error *import_backupctl(Import *import) MUST_USE;
Error *import_backup_pruner(Import *import) MUST_USE;

// Logs what the result says, in words and with no secret, and where it holds FILL-IN.
void import_summarize(const Import *import);

static inline const char *import_keep(Import *import, char *owned) {
    strings_take(&import->taken, owned);
    return owned;
}
