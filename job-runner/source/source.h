// Things to back up. To add one: a file with its driver, a row in source.c, its formats in store/layout.c, and its
// fields in the CRD.
#pragma once

#include "common/base/retry.h"
#include "common/spec/secrets.h"
#include "common/types/generated/manifest.h"
#include "job-runner/source/fingerprint.h"

typedef struct Source Source;
typedef struct RestoreSteps RestoreSteps; // see restore_steps.h

// One thing that becomes one artifact, such as a database.
typedef struct {
    char *name;
    const char *format;       // the artifact's suffix
    int64_t estimate;         // plain bytes, or 0
    ArtifactFacts facts;      // what a restore needs to know; goes into the manifest, so nothing confidential
    Fingerprint *fingerprint; // set by a dump that was asked for one; it is stored encrypted, beside the dump
} Item;

// `inspect`, `open_check` and `restore_of` are optional.
typedef struct {
    Engine engine;
    // Reaches the server, finds the tools that `level` needs, and adds the items and the versions. It may be called
    // again after a failure.
    Error *(*prepare)(Source *source, VerifyLevel level);
    Error *(*inspect)(Source *source, Item *item); // logs in, and fills in the estimate and the facts
    // This and `inspect` may run for several items at once. Succeeds only if the dump is whole. Does not finish `out`.
    Error *(*dump)(Source *source, Item *item, bool take_fingerprint, Sink *out);
    Error *(*open_check)(Source *source, const ManifestEntry *artifact, Sink **sink); // reads the dump to its end
    const RestoreSteps *restore;
    const RestoreSteps *(*restore_of)(const ManifestEntry *artifact); // other steps for this artifact, or NULL
} SourceDriver;

typedef enum { TLS_CA, TLS_CERTIFICATE, TLS_KEY, TLS_FILE_COUNT } TlsFile;

struct Source {
    const SourceDriver *driver;
    SourceSpec spec; // of which the member for its engine is present
    const Secrets *secrets;
    VECTOR(Item) items;
    ArtifactOrigin origin; // goes into each artifact
    char *tool;            // the path of the dump tool, once prepared
    VECTOR(int) lent_files;
    char *tls_files[TLS_FILE_COUNT]; // the paths that are lent
};

extern const SourceDriver POSTGRES_SOURCE, MYSQL_SOURCE, MONGODB_SOURCE, REDIS_SOURCE, SQLITE_SOURCE, SERVARR_SOURCE,
    COMMAND_SOURCE, FILES_SOURCE;

// A schedule's source, then its files; either may be absent. Borrows `secrets`, and does no I/O.
typedef VECTOR(Source) Sources;
Sources sources_open(const ScheduleSpec *spec, const Secrets *secrets);
void sources_close(Sources *sources);
#define auto_sources CLEANUP(sources_close)
Source *sources_find(const Sources *sources, const ManifestEntry *artifact); // the one of its engine, or NULL

Source source_open(const SourceDriver *driver, const SourceSpec *spec, const Secrets *secrets); // copies `spec`
void source_close(Source *source);
Item *source_add_item(Source *source, const char *name, const char *format); // or gives the one of that name and format
// Adds `databases` from the spec or else those in `discovered`, less `excludeDatabases`. None at all is an error.
Error *source_add_databases(Source *source, const Strings *discovered, const char *format) MUST_USE;

typedef struct {
    char *host, *port, *user, *password; // each NULL if the spec lacks it
} Login;
const ServerLogin *source_server(const Source *source); // zeroed for an engine that has none
Error *source_read_login(const Source *source, Login *login) MUST_USE;
void login_free(Login *login);
#define auto_login CLEANUP(login_free)

Retry source_patience(const Source *source); // for reaching a server that is starting: about connectTimeout in all

// Hands a secret to a tool as a path, with nothing on disk. The path works until the source is closed.
Error *source_lend_file(Source *source, const char *content, char **path) MUST_USE;
// The same for a part of the TLS settings. Gives NULL if the spec lacks it.
Error *source_lend_tls_file(Source *source, TlsFile file, char **path) MUST_USE;

Error *target_not_empty(const char *what, const char *name) MUST_USE;
Error *nothing_to_back_up(void) MUST_USE;
