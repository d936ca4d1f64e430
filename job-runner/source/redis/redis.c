#include "job-runner/source/redis/connection.h"

#include "common/base/file.h"
#include "common/time/clock.h"
#include "job-runner/source/local_path.h"
#include "job-runner/source/tools.h"
#include "job-runner/source/trial_server.h"

#include <sys/stat.h>

static const char *valkey_version_in(const char *text) {
    return version_after(text, " v=") ? version_after(text, " v=") : version_after(text, "rdb ");
}

// Valkey installs itself under Redis's names too.
static const char *redis_version_in(const char *text) {
    return strcasestr(text, "valkey") ? NULL : valkey_version_in(text);
}

static const ToolFamily REDIS = {"redis", "Redis", 2, NULL, redis_version_in};
static const ToolFamily VALKEY = {"valkey", "Valkey", 2, NULL, valkey_version_in};

// `about` is the source's, or an artifact. A newer program reads every older snapshot.
static Error *find_tool(const Json *about, bool server, Tool *tool) {
    bool valkey = json_is(about, "family", "valkey");
    auto_free char *name = text_format("%s-%s", valkey ? "valkey" : "redis", server ? "server" : "check-rdb");
    return tool_find(valkey ? &VALKEY : &REDIS, name, json_text(about, "serverVersion"), TOOL_OR_NEWER, tool);
}

static int64_t count_keys(const char *info) {
    int64_t keys = 0;
    for (const char *at = info; (at = version_after(at, ":keys="));) keys += strtoll(at, NULL, 10);
    return keys;
}

static Error *read_info(const Source *source, char **info) {
    auto_redis Redis redis = {0};
    TRY(redis_connect(&redis, source));
    return redis_info(&redis, info);
}

static Error *prepare(Source *source, const char *level) {
    auto_free char *info = NULL;
    Retry patience = source_patience(source);
    Error *error = NULL;
    do error = read_info(source, &info);
    while (retry_again(&patience, &error));
    if (error) return error;
    const char *valkey = version_after(info, "valkey_version:"),
               *found = valkey ? valkey : version_after(info, "redis_version:");
    auto_free char *version = found ? text_slice(found, strcspn(found, "\r\n")) : NULL;
    json_set_string(source->about, "family", valkey ? "valkey" : "redis");
    json_set_string(source->about, "serverVersion", version);
    json_set_string(source->about, "tool", "SYNC");
    auto_tool Tool tool = {0};
    if (!text_equal(level, "checksum")) TRY(find_tool(source->about, text_equal(level, "restore"), &tool));
    json_set_flag(source_add_item(source, "dump", "rdb")->facts, "empty", !count_keys(info));
    return NULL;
}

static Error *dump(Source *source, Item *item, bool take_census, Sink *out) {
    (void)item, (void)take_census;
    auto_redis Redis redis = {0};
    TRY(redis_connect(&redis, source));
    return redis_snapshot(&redis, out);
}

typedef struct {
    TrialServer server;
    Tool tool;
    Rehearsal *rehearsal; // NULL for a check
    char *info;
} Trial;

static void trial_free(void *context) {
    Trial *self = context;
    trial_server_close(&self->server);
    tool_free(&self->tool);
    free(self->info);
    free(self);
}

static Error *probe(void *context) {
    Trial *self = context;
    auto_free char *socket = scratch_path(&self->server.directory, "socket");
    auto_redis Redis redis = {0};
    TRY(redis_connect_socket(&redis, socket));
    free(TAKE(self->info));
    TRY(redis_info(&redis, &self->info));
    return text_contains(self->info, "\nloading:0") ? NULL : error_new(ERROR_TRANSIENT, "Loading", "still loading");
}

// Both programs check the snapshot's own CRC. Keys expire, and no snapshot is shared, so they are counted, not
// compared.
static Error *examine(void *context) {
    Trial *self = context;
    auto_strings Strings argv = {0};
    auto_free char *socket = scratch_path(&self->server.directory, "socket");
    if (self->rehearsal)
        STRINGS_ADD(&argv, self->tool.path, "--port", "0", "--unixsocket", socket, "--save", "", "--databases", "1024",
                    "--loglevel", "warning");
    else
        STRINGS_ADD(&argv, self->tool.path, "dump.rdb");
    double started = clock_monotonic();
    Error *error = self->rehearsal ? trial_server_start(&self->server, &argv, probe, self)
                                   : trial_server_run(&self->server, &argv);
    if (error || !self->rehearsal)
        return error_is(error, "ScratchServerFailed") ? error_recast(error, ERROR_CORRUPT, "VerificationFailed")
                                                      : error;
    self->rehearsal->seconds = clock_monotonic() - started;
    self->rehearsal->rows = count_keys(self->info);
    for (const char *at = self->info; (at = version_after(at, ":keys="));) self->rehearsal->tables++;
    return NULL;
}

static Error *open_trial(const Json *artifact, Rehearsal *rehearsal, Sink **sink) {
    Trial *self = NEW(Trial);
    self->rehearsal = rehearsal;
    auto_sink Sink *tail = action_sink(examine, trial_free, self);
    TRY(find_tool(artifact, rehearsal, &self->tool));
    TRY(scratch_open(&self->server.directory, true));
    auto_free char *path = scratch_path(&self->server.directory, "dump.rdb");
    mode_t usual = umask(0); // the server may be another user; the directory is what keeps others out
    Error *error = file_sink(path, 0644, sink);
    umask(usual);
    if (error) return error;
    (*sink)->next = TAKE(tail);
    return NULL;
}

static Error *open_check(Source *source, const Json *artifact, Sink **sink) {
    (void)source;
    return open_trial(artifact, NULL, sink);
}

static Error *open_rehearsal(Source *source, Rehearsal *rehearsal, Sink **sink) {
    (void)source;
    return open_trial(rehearsal->artifact, rehearsal, sink);
}

static Error *check_target(Source *source, const RestoreRequest *request) {
    const char *path = NULL;
    if (!json_get(source->config, "restoreTo"))
        return FAIL(ERROR_INVALID, "NoRestoreTarget",
                    "Name the file in source.redis.restoreTo, or use holdfast restore --to DIR.",
                    "Redis is restored as a file");
    TRY(local_path(json_get(source->config, "restoreTo"), &path));
    return file_exists(path) && !request->overwrite ? target_not_empty("file", path) : NULL;
}

static Error *open_restore(Source *source, const RestoreRequest *request, Sink **sink) {
    (void)request;
    const char *path = json_text(source->config, "restoreTo.path");
    auto_free char *parent = file_parent(path);
    TRY(file_make_directories(parent, 0755));
    return file_sink(path, 0644, sink);
}

const SourceDriver REDIS_SOURCE = {.field = "redis",
                                   .prepare = prepare,
                                   .dump = dump,
                                   .open_check = open_check,
                                   .open_rehearsal = open_rehearsal,
                                   .check_target = check_target,
                                   .open_restore = open_restore,
                                   .restores_atomically = source_always};
