// Things to back up. To add one: a file with its driver, a row in source.c, its formats in backup/layout.c, and its
// fields in the CRD.
#pragma once

#include "common/spec/secrets.h"
#include "job-runner/stream/sink.h"

typedef struct Source Source;

// One thing that becomes one artifact, such as a database.
typedef struct {
    char *name;
    const char *format; // the artifact's suffix
    int64_t estimate;   // plain bytes, or 0
    Json *facts;        // what a restore needs to know; goes into the manifest, so nothing confidential
    Json *census;       // table name -> rows, as of the dump; stays in memory
} Item;

// A trial restore into a scratch server.
typedef struct {
    const Json *artifact;
    const Json *census; // NULL for an old backup, which is held against the totals in its facts
    const Json *checks; // spec.verify.checks
    int64_t tables, rows;
    double seconds;
} Rehearsal;

typedef struct {
    const Json *artifact;
    const char *name; // in the target
    bool overwrite;
    int64_t jobs;
    const char *ownership; // auto, keep or skip
} RestoreRequest;

// Every function but `prepare` and `dump` is optional. The sinks take plain bytes.
typedef struct {
    const char *field; // under spec.source
    // Reaches the server, picks the tool, and adds the items and the versions. It may be called again after a failure.
    Error *(*prepare)(Source *source);
    Error *(*inspect)(Source *source, Item *item); // logs in, and fills in the estimate and the facts
    // Succeeds only if the dump is whole. Does not finish `out`.
    Error *(*dump)(Source *source, Item *item, bool take_census, Sink *out);
    Error *(*open_check)(Source *source, const Json *artifact, Sink **sink); // the engine's tool reads to the end
    Error *(*open_rehearsal)(Source *source, Rehearsal *rehearsal, Sink **sink);
    Error *(*check_target)(Source *source, const RestoreRequest *request); // refuses a target that holds data
    // The target changes only when the sink is finished.
    Error *(*open_restore)(Source *source, const RestoreRequest *request, Sink **sink);
} SourceDriver;

struct Source {
    const SourceDriver *driver;
    const Json *config;
    const Secrets *secrets;
    VECTOR(Item) items;
    Json *about; // engine, serverVersion, tool and toolVersion
    char *tool;  // the path of the dump tool, once prepared
};

extern const SourceDriver POSTGRES_SOURCE, COMMAND_SOURCE;

// `choice` is spec.source. Borrows both arguments, and does no I/O.
Source source_open(const Json *choice, const Secrets *secrets);
void source_close(Source *source);
#define auto_source CLEANUP(source_close)
Item *source_add_item(Source *source, const char *name, const char *format); // or gives the one of that name and format
bool source_made(const Source *source, const Json *artifact);                // is it of this engine?
