#include "job-runner/source/redis/connection.h"

#include "job-runner/source/redis/info.h"
#include "job-runner/source/redis/programs.h"
#include "job-runner/source/redis/snapshot.h"
#include "job-runner/source/redis/target.h"

#include <fcntl.h>

// A safety backup is of what a restore replaces on the disk, and never of the server. Its settings are those of files
// where an append-only file is among that, and otherwise {targetFile}.
static bool saves_files(const Source *source) {
    return source->spec.files.count > 0;
}

static Error *prepare(Source *source, VerifyLevel level) {
    if (saves_files(source)) return FILES_SOURCE.prepare(source, level);
    if (source->spec.redis.target_file) {
        Item *item = source_add_item(source, "dump", "rdb");
        RECORD_SET(&item->facts.redis, target_file, true);
        return NULL;
    }
    auto_free char *info = NULL;
    Retry patience = source_patience(source);
    Error *error = NULL;
    do error = redis_ask_info(source, &info);
    while (retry_again(&patience, &error));
    if (error) return error;
    auto_free char *valkey = info_text(info, "valkey_version");
    auto_free char *redis = info_text(info, "redis_version");
    text_set(&source->origin.family, valkey ? "valkey" : "redis");
    text_set(&source->origin.server_version, valkey ? valkey : redis);
    text_set(&source->origin.tool, "SYNC");
    auto_tool Tool tool = {0};
    if (level == VERIFY_LEVEL_RESTORE) TRY(redis_find_server(&source->origin, &tool));
    if (level == VERIFY_LEVEL_READBACK) TRY(redis_find_checker(&source->origin, &tool));
    source_add_item(source, "dump", "rdb");
    return NULL;
}

static void note_facts(const char *info, ArtifactFacts *facts) {
    RedisFacts *redis = &facts->redis;
    RECORD_SET(facts, empty, !info_count_keys(info));
    RECORD_SET(redis, append_only, info_number(info, "aof_enabled") > 0);
    RECORD_SET(redis, database_count, info_count_databases(info));
    RECORD_SET(redis, memory, larger(0, info_number(info, "used_memory_dataset")));
    strings_free(&redis->modules);
    redis->modules = info_modules(info);
    redis->has_modules = redis->modules.count > 0;
}

// The server shares its snapshot with no query, so its counts hold only if nothing was written meanwhile.
static void add_counts(const Source *source, const char *before, Fingerprint *fingerprint) {
    auto_free char *after = NULL;
    auto_error Error *unanswered = redis_ask_info(source, &after);
    auto_strings Strings modules = info_modules(before);
    const char *obstacle = unanswered || !info_shows_no_write(before, after) ? "was written to during the dump" : NULL;
    VECTOR_EACH(module, &modules) {
        if (!redis_module_is_known(*module)) obstacle = "has a module that may make keys of its own";
    }
    info_add_counts(before, true, fingerprint);
    if (!obstacle) return;
    info_exempt_counts(fingerprint);
    fingerprint_note_omission(fingerprint, "the number of keys, since the server %s", obstacle);
}

static Error *dump_server(Source *source, Item *item, Fingerprint *fingerprint, Sink *out) {
    auto_redis Redis redis = {0};
    auto_free char *info = NULL;
    TRY(redis_connect(&redis, source));
    TRY(redis_info(&redis, &info));
    note_facts(info, &item->facts);
    auto_row_digest RowDigest digest = {0};
    Snapshot snapshot = {.digest = fingerprint ? &digest : NULL};
    auto_sink Sink *watched = snapshot_sink(&snapshot, out);
    if (text_equal(source->origin.family, "valkey"))
        redis_claim_version(&redis, text_or_empty(source->origin.server_version));
    TRY(redis_snapshot(&redis, watched));
    redis_close(&redis);
    TRY(error_hint(error_recast(snapshot_check(&snapshot), ERROR_TRANSIENT, REASON_DUMP_FAILED),
                   "It was damaged in the server or on the way from it; look at any proxy between the two."));
    if (!fingerprint) return NULL;
    snapshot_add_content(&snapshot, fingerprint);
    add_counts(source, info, fingerprint);
    fingerprint_note_omission(fingerprint, "the values with those in the server, %s",
                              snapshot_has_crc(&snapshot) ? "beyond the checksum that it gave its snapshot"
                                                          : "which gives its snapshot no checksum (rdbchecksum no)");
    return NULL;
}

static Error *dump(Source *source, Item *item, bool take_fingerprint, Sink *out) {
    if (saves_files(source)) return FILES_SOURCE.dump(source, item, false, out);
    const char *path = source->spec.redis.target_file;
    if (path) {
        auto_close int file = open(path, O_RDONLY | O_CLOEXEC);
        return file < 0 ? error_errno("cannot read %s", path) : sink_fill_from(out, file, path);
    }
    fingerprint_free(item->fingerprint);
    item->fingerprint = take_fingerprint ? fingerprint_new() : NULL;
    return dump_server(source, item, item->fingerprint, out);
}

// The target's file is saved as it is, sound or not.
static Error *open_check(Source *source, const ManifestEntry *artifact, Sink **sink) {
    if (artifact->facts.folder.undo) return FILES_SOURCE.open_check(source, artifact, sink);
    return artifact->facts.redis.target_file ? NULL : redis_open_check(artifact, sink);
}

const SourceDriver REDIS_SOURCE = {
    .engine = ENGINE_REDIS, .prepare = prepare, .dump = dump, .open_check = open_check, .restore = &REDIS_RESTORE};
