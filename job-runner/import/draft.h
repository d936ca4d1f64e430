// What the importers share: reading settings, and building a schedule with its Secret.
#pragma once

#include "job-runner/import/settings.h"

typedef struct {
    const char *path, *env_path; // the second is optional
    const char *namespace;       // optional
    bool for_cluster;
    Json *documents; // the result
    Strings taken;   // owns what take() gives
} Import;

typedef struct {
    Import *import;
    const char *name;
    Json *spec, *secret;
} Draft;

Error *import_backupgram(Import *import) MUST_USE;
Error *import_backuparr(Import *import) MUST_USE;
Error *import_dbacked(Import *import) MUST_USE;
Error *import_backupctl(Import *import) MUST_USE;
Error *import_backup_pruner(Import *import) MUST_USE;

// These remove the setting. An empty one counts as absent. `path` is dotted, and a NAME_FILE variable wins over NAME.
const char *take(Import *import, Json *settings, const char *path, const char *fallback);
bool take_flag(Import *import, Json *settings, const char *path, bool fallback);
Json *take_number(Import *import, Json *settings, const char *path, const char *fallback); // the text if it is none
Json *take_list(Import *import, Json *settings, const char *path, const char *separators); // NULL if it is empty
const char *take_file(Import *import, Json *settings, const char *path); // the content of the file that it names
// Names each setting that is left. `reasons` are pairs of a pattern and why, up to a NULL.
void report_leftovers(const Json *settings, const char *place, const char *const *reasons);

Draft draft_begin(Import *import, const char *wanted_name, const char *schedule);
void draft_note(const Draft *draft, const char *format, ...) PRINTF(2);
Json *draft_secret(Draft *draft, const char *key, const char *value);               // the reference; NULL for no value
Json *draft_volume(const Draft *draft, const char *claim_suffix, const char *path); // in a cluster, a claim
// `store` and `legacy`, which is optional, are taken. Gives the destination.
Json *draft_add_destination(Draft *draft, const char *kind, Json *store, Json *legacy);
Json *draft_add_channel(Draft *draft, const char *name, const char *kind, Json *config,
                        const char *events); // by spaces
void draft_without_encryption(Draft *draft);
