// One backup run: prepare, clean up, before-hooks, dump, upload, verify, commit, recheck, prune, after-hooks.
#pragma once

#include "common/base/lock.h"
#include "job-runner/backup/codec.h"
#include "job-runner/backup/schedule.h"
#include "job-runner/report/report.h"
#include "job-runner/source/source.h"

typedef struct {
    const char *name;             // the BackupRun's, or the journal's
    const char *token;            // ends the backup's id
    const Strings *ended_runners; // tokens of earlier runs that are known to be over
    const Json *tool_families;    // those for which the controller would start the run again in another image; optional
    const Json *memory;           // what schedule_remember has gathered; optional
} RunOrder;

// Leaves the outcome in `report`, ended.
void run_backup(Schedule *schedule, const RunOrder *order, Report *report);

typedef struct {
    size_t source; // its place among the sources
    Json *entry;   // as in the manifest
    FileKey key;
} SavedArtifact;

typedef struct {
    char *id, *folder; // NULL if nothing was stored
    Store *store;      // one that has it; the schedule's
    VECTOR(SavedArtifact) artifacts;
} SafetyRun;
void safety_run_free(SafetyRun *safety);

// Backs up `sources`, which it takes, with no hooks and no pruning, as a safety backup. It keeps the file keys, so that
// the backup can be put back with no private key. An error means that some of it, or all, is not stored.
Error *run_safety_backup(Schedule *schedule, Sources sources, const char *token, SafetyRun *safety) MUST_USE;

// The rest is for the stages.

typedef struct Artifact Artifact;
struct Artifact {
    Source *source;
    Item *item;
    Json *entry;     // for the manifest
    Json *raw_entry; // in its place, where the dump is stored as it is
    Encoding encoding;
    Error *error;          // why there is no such artifact
    Error *encoder_error;  // why only the raw copies were written
    Error **copy_errors;   // by destination: why that one lacks it
    Store **stores;        // by destination: its own, while it is dumped beside others; borrowed
    Artifact *fingerprint; // which is stored like an artifact of its own; optional
    bool is_fingerprint;
};

typedef struct {
    Error *rejection; // why its copy failed verification
    bool written, committed;
    int64_t previous_size;
    Json *status; // its item of status.destinations
} Copy;

typedef struct {
    Schedule *schedule;
    const RunOrder *order;
    Report *report;
    Sources sources;
    bool is_safety_backup;
    bool inconclusive; // a trial restore was
    const char *level; // of this run's verification
    int64_t time;
    char *id, *folder;
    VECTOR(Artifact) artifacts;
    Json *keys;            // what opens the backup, for the manifest
    Copy *copies;          // by destination
    pthread_mutex_t mutex; // while dumps run side by side: for the report, the copies and the destinations' errors
} Run;

size_t run_index_of(const Run *run, const Destination *destination);
char *run_key(const Run *run, const char *file);
const Json *run_entry(const Run *run, const Artifact *artifact, const Destination *destination);
Json *run_manifest_entry(const Run *run, const Artifact *artifact,
                         const Destination *destination); // with its fingerprint
Error *run_create_copy(const Run *run, const Artifact *artifact, const Destination *destination, int64_t expected_size,
                       Sink **sink) MUST_USE;
#define REASON_DEFERRED "Deferred" // of a copy that stage_upload is to make
// Runs `step` as spec.retry says, and counts the attempts for the current stage.
Error *run_with_retries(Run *run, Error *(*step)(Run *run, void *argument), void *argument) MUST_USE;
void run_fail_destination(Run *run, Destination *destination, Error *error); // takes `error`; NULL does nothing

Error *stage_prepare(Run *run) MUST_USE;
Error *stage_check_room(Run *run) MUST_USE; // after the clean-up, which may free some
void stage_dump(Run *run);
Artifact artifact_new(const Run *run, Source *source, Item *item, const char *format);
void artifact_dump(Run *run, Artifact *artifact); // leaves any failure in the artifact and the report
void stage_upload(Run *run); // fills in, from a destination that has it, what another missed during the dump
const char *verification_level_due(const Json *verify, const Json *memory, int64_t now);
void stage_verify(Run *run);
void stage_commit(Run *run);
void stage_cleanup(Run *run); // of what dead runs left
void stage_discard(Run *run); // of what this run wrote where it got no manifest
void stage_recheck(Run *run);
void stage_prune(Run *run);
void run_prune_only(Schedule *schedule, Report *report); // the whole run, for spec.foreign
