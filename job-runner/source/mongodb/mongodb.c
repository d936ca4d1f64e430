#include "job-runner/source/mongodb/restore.h"

#include "job-runner/report/progress.h"
#include "job-runner/source/mongodb/observation.h"

static Error *prepare(Source *source, VerifyLevel level) {
    auto_mongo Mongo server = {0};
    TRY(mongo_open(&server, source));
    auto_tool Tool tool = {0};
    auto_tool Tool daemon = {0};
    TRY(tool_find(&MONGODB_FAMILY, "mongodump", server.version, TOOL_ANY, &tool));
    if (level == VERIFY_LEVEL_RESTORE) TRY(tool_find(&MONGODB_FAMILY, "mongod", server.version, TOOL_EXACT, &daemon));
    text_set(&source->origin.server_version, server.version);
    text_set(&source->origin.tool, "mongodump");
    text_set(&source->origin.tool_version, tool.version);
    if (source->spec.mongodb.oplog) {
        source_add_item(source, "all", WHOLE_SERVER_FORMAT);
        return NULL;
    }
    auto_strings Strings found = {0};
    if (!source->spec.mongodb.choice.databases.count) TRY(mongo_databases(&server, &found));
    return source_add_databases(source, &found, "archive");
}

static const char *database_of(const Item *item) {
    return text_equal(item->format, WHOLE_SERVER_FORMAT) ? NULL : item->name;
}

// They are kept in admin, which only a dump with the oplog holds. A login that may not look is not told.
static void warn_of_logins(const Mongo *server, const char *database) {
    static const char *const KINDS[] = {"users", "roles"};
    for (size_t i = 0; i < LENGTH(KINDS) && !text_equal(database, "admin"); i++) {
        auto_free char *collection = text_format("system.%s", KINDS[i]);
        auto_json Json *reply = NULL;
        error_free(
            mongo_run(server, "admin", json_build("{'count':%s,'query':{'db':%s}}", collection, database), &reply));
        if (!reply)
            error_free(mongo_run(server, database, json_build(i ? "{'rolesInfo':1}" : "{'usersInfo':1}"), &reply));
        if (json_integer(reply, "n") || json_first(json_get(reply, KINDS[i])))
            progress_warn("the %s defined in database \"%s\" are not saved; only a dump with oplog: true holds them",
                          KINDS[i], database);
    }
}

static void note_size(const Mongo *server, Item *item) {
    auto_json Json *stats = NULL;
    error_free(mongo_run(server, item->name, json_build("{'dbStats':1,'freeStorage':1}"), &stats));
    item->estimate = json_integer(stats, "dataSize");
    int64_t stored = json_integer(stats, "totalSize") - json_integer(stats, "totalFreeStorageSize");
    if (stored > 0) RECORD_SET(&item->facts, stored_bytes, stored);
}

// mongodump writes a valid archive of a database that does not exist, which would hide a typing error for ever.
static Error *inspect(Source *source, Item *item) {
    auto_mongo Mongo server = {0};
    auto_collections Collections collections = {0};
    auto_json Json *role = NULL;
    TRY(mongo_open(&server, source));
    TRY(collections_list(&server, database_of(item), &collections));
    if (!collections.count && source->spec.mongodb.choice.databases.count)
        return FAIL(REASON_DATABASE_NOT_FOUND, "Check the name in source.mongodb.databases.",
                    "database \"%s\" has no collections", item->name);
    bool empty = true;
    VECTOR_EACH(collection, &collections) {
        empty &= !collection_is_users(collection);
    }
    RECORD_SET(&item->facts, empty, empty);
    TRY(mongo_run(&server, "admin", json_build("{'isMaster':1}"), &role));
    if (json_is(role, "msg", "isdbgrid"))
        progress_warn("shard keys are not saved: a restore makes unsharded collections");
    if (database_of(item)) {
        if (!source->spec.mongodb.for_safety_backup) warn_of_logins(&server, item->name);
        note_size(&server, item);
        return NULL;
    }
    auto_strings Strings databases = {0};
    TRY(mongo_databases(&server, &databases));
    strings_assign(&item->facts.database_names, &databases);
    item->facts.has_database_names = true;
    return NULL;
}

static void warn_of_omissions(const Collections *before, const Collections *dumped, const Collections *now) {
    VECTOR_EACH(collection, before) {
        const Collection *later = collections_find(now, collection->database, collection->name);
        auto_free char *label = collection_label(collection, true);
        if (text_equal(collection->name, JOURNAL_COLLECTION))
            progress_warn(
                "database \"%s\" may hold only a part of a restore that is not finished; restore again to set "
                "it right",
                collection->database);
        else if (collection_is_users(collection) && later && text_equal(later->uuid, collection->uuid) &&
                 !collections_find(dumped, collection->database, collection->name))
            progress_warn("%s is not saved, since mongodump left it out", label);
    }
}

static Error *run_mongodump(Source *source, const Mongo *server, const char *database, ArchiveReading *dumped,
                            Sink *out) {
    auto_strings Strings argv = {0};
    TRY(mongo_tool_command(source, server, "mongodump", &argv));
    strings_take(&argv, database ? text_format("--db=%s", database) : text_copy("--oplog"));
    if (database) strings_add(&argv, "--excludeCollectionsWithPrefix=" STAGED_PREFIX);
    auto_sink Sink *reader = mongo_archive_sink(dumped, out);
    TRY(process_run(&(ProcessOptions){.argv = &argv, .failure_reason = REASON_DUMP_FAILED}, reader));
    return sink_finish(reader);
}

static Error *dump(Source *source, Item *item, bool take_fingerprint, Sink *out) {
    auto_mongo Mongo server = {0};
    auto_collections Collections before = {0};
    auto_collections Collections after = {0};
    auto_fingerprint Fingerprint *fingerprint = take_fingerprint ? fingerprint_new() : NULL;
    CLEANUP(archive_reading_free) ArchiveReading dumped = {.digests = take_fingerprint};
    Observation observation = {
        .server = &server, .database = database_of(item), .collections = &before, .fingerprint = fingerprint};
    TRY(mongo_open(&server, source));
    TRY(collections_list(&server, database_of(item), &before));
    if (fingerprint) TRY(observation_begin(&observation));
    TRY(run_mongodump(source, &server, database_of(item), &dumped, out));
    TRY(collections_list(&server, database_of(item), &after));
    warn_of_omissions(&before, &dumped.collections, &after);
    if (fingerprint) TRY(observation_end(&observation, &dumped.collections, &after));
    fingerprint_free(item->fingerprint);
    item->fingerprint = TAKE(fingerprint);
    return NULL;
}

static Error *do_nothing(void *unused) {
    (void)unused;
    return NULL;
}

static void reading_free(void *reading) {
    archive_reading_free(reading);
    free(reading);
}

static Error *open_check(Source *source, const ManifestEntry *artifact, Sink **sink) {
    (void)source, (void)artifact;
    ArchiveReading *reading = NEW(ArchiveReading);
    *sink = mongo_archive_sink(reading, NULL);
    (*sink)->next = action_sink(do_nothing, reading_free, reading);
    return NULL;
}

const SourceDriver MONGODB_SOURCE = {.engine = ENGINE_MONGODB,
                                     .prepare = prepare,
                                     .inspect = inspect,
                                     .dump = dump,
                                     .open_check = open_check,
                                     .restore = &MONGODB_RESTORE};
