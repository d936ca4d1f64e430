// Builds one schedule with its Secret.
#pragma once

#include "common/types/generated/spec.h"
#include "job-runner/import/fields.h"
#include "job-runner/import/import.h"
#include "job-runner/import/settings.h"

typedef struct {
    Import *import;
    const char *name, *namespace; // the second is optional
    ScheduleSpec spec;
    Json *secret;    // among the import's documents, once there is one
    size_t position; // of the schedule there: before its Secret and its claims
} Draft;

// `wanted_name` is any text, or NULL; `kind` is a name to fall back on. The container gives the namespace and the pod.
Draft draft_begin(Import *import, const char *wanted_name, const char *kind);
void draft_finish(const Draft *draft); // adds the schedule to the import's documents
void draft_free(Draft *draft);
#define auto_draft CLEANUP(draft_free)

// Takes CRON_TZ= and seconds off the cron line. `zone` is optional. What starts the container from outside wins.
void draft_set_schedule(Draft *draft, const char *line, const char *zone);
void draft_note(const Draft *draft, const char *format, ...) PRINTF(2);
Json *draft_add_document(const Draft *draft, const char *kind, const char *name); // of the core API group

// These make `value` a reference: the input's own if `raw` stands for one, else to `key` of our Secret. With nothing to
// refer to, they leave it alone and give false.
bool draft_secret(Draft *draft, SecretValue *value, const char *key, const char *raw, const char *setting);
bool draft_take_secret(Draft *draft, SecretValue *value, const char *key, Json *settings, const char *path);
// For the content of the file that the setting names.
bool draft_take_key_file(Draft *draft, SecretValue *value, const char *key, Json *settings, const char *path);
// These set the plain value, or the reference if the setting comes from a Secret.
void draft_take_field(Draft *draft, SecretValue *value, Json *settings, const char *path);
void draft_take_host(Draft *draft, SecretValue *host, Json *settings, const char *path);

// For a directory in the container: its claim in a cluster, and else where it is on this machine.
Location draft_volume(const Draft *draft, const char *claim_suffix, const char *path);
// What these give is valid until the next one is added. A destination's name gets a number if it is taken.
DestinationSpec *draft_add_destination(Draft *draft, const char *name);
NotificationChannel *draft_add_channel(Draft *draft, const char *name, const Event *events);
#define EVENTS(...) ((const Event[]){__VA_ARGS__, EVENT_UNSET})
void draft_without_encryption(Draft *draft);

char *resource_name(const char *text, const char *kind); // a DNS label that stays as close to `text` as it can
