// Builds one schedule with its Secret.
#pragma once

#include "job-runner/import/settings.h"

typedef struct {
    Import *import;
    const char *name, *namespace; // the second is optional
    Json *spec, *secret;
} Draft;

// `wanted_name` is any text, or NULL; `kind` is a name to fall back on. The container gives the namespace and the pod.
Draft draft_begin(Import *import, const char *wanted_name, const char *kind);
// Takes CRON_TZ= and seconds off the cron line. `zone` is optional. What starts the container from outside wins.
void draft_set_schedule(Draft *draft, const char *line, const char *zone);
void draft_note(const Draft *draft, const char *format, ...) PRINTF(2);
Json *draft_add_document(const Draft *draft, const char *kind, const char *name); // of the core API group

// These give a reference, or NULL for no value: the input's own if `raw` stands for one, else to `key` of our Secret.
Json *draft_secret(Draft *draft, const char *key, const char *raw, const char *setting);
Json *draft_take_secret(Draft *draft, const char *key, Json *settings, const char *path);
Json *draft_take_key_file(Draft *draft, const char *key, Json *settings, const char *path); // of the file it names
// Sets `field` of `target`, or `field`SecretRef if the setting comes from a Secret.
void draft_take_field(Draft *draft, Json *target, const char *field, Json *settings, const char *path);

// For a directory in the container: its claim in a cluster, and else where it is on this machine.
Json *draft_volume(const Draft *draft, const char *claim_suffix, const char *path);
// `store` and `legacy`, which is optional, are taken. Gives the destination.
Json *draft_add_destination(Draft *draft, const char *kind, Json *store, Json *legacy);
Json *draft_add_channel(Draft *draft, const char *name, const char *kind, Json *config,
                        const char *events); // by spaces
void draft_without_encryption(Draft *draft);

char *resource_name(const char *text, const char *kind); // a DNS label that stays as close to `text` as it can
