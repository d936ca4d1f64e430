// mongorestore makes the collections and inserts the documents.
#include "job-runner/source/mongodb/restore.h"

#include "common/base/encoding.h"
#include "job-runner/source/mongodb/metadata.h"

#include <signal.h>

enum { TOKEN_BYTES = 4, LITTLE_ROOM = 16 << 20 };

typedef struct {
    Sink sink;
    Process *process;
} Feeding;

static Error *feed(Sink *sink, const uint8_t *data, size_t length) {
    return process_write(((Feeding *)sink)->process, data, length);
}

static bool bypasses_validation(const MongoRestore *self) {
    VECTOR_EACH(database, &self->databases) {
        if (!mongo_may(self, "bypassDocumentValidation", *database, "")) return false;
    }
    return true;
}

// It is not told to stop at an error, so it passes over a second document with one _id, which a dump of a busy
// collection may hold. Any that it passes over are counted.
static Error *start_loader(MongoRestore *self) {
    auto_strings Strings argv = {0};
    TRY(mongo_tool_command(self->task->target, &self->server, "mongorestore", &argv));
    strings_add(&argv, self->database ? "--noIndexRestore" : "--oplogReplay");
    if (bypasses_validation(self)) strings_add(&argv, "--bypassDocumentValidation");
    ProcessOptions options = {
        .argv = &argv, .failure_reason = REASON_RESTORE_FAILED, .feed = true, .stop_signal = SIGKILL};
    TRY(process_start(&options, &self->loader));
    Feeding *input = NEW(Feeding);
    *input = (Feeding){{.write = feed}, self->loader};
    self->loader_input = &input->sink;
    return NULL;
}

static bool is_loaded(const MongoRestore *self, const Collection *collection) {
    if (!text_equal(self->task->artifact->name, collection->database) || collection->kind == KIND_VIEW) return false;
    if (text_equal(collection->name, STORED_FUNCTIONS)) return mongo_is_staging(self) || !self->keeps_functions;
    // mongorestore adds the users and roles of admin to the server's.
    return collection_is_users(collection) ||
           (text_equal(self->database, "admin") && !text_starts_with(collection->name, STAGED_PREFIX));
}

// The archive's own names are not trusted: mongorestore sees only those given here.
static Error *choose_names(ArchiveReading *archive, void *context) {
    MongoRestore *self = context;
    auto_free char *token = random_hex(TOKEN_BYTES);
    size_t count = 0;
    VECTOR_EACH(collection, &archive->collections) {
        if (!is_loaded(self, collection)) continue;
        count++;
        collection->loaded_as =
            mongo_is_staging(self) ? text_format(STAGED_PREFIX "%s.%zu", token, count) : text_copy(collection->name);
        auto_json Json *metadata = json_parse(collection->metadata);
        if (!metadata) continue;
        metadata_prepare_load(metadata, collection->loaded_as);
        text_replace(&collection->metadata, json_print(metadata));
    }
    if (count) TRY(start_loader(self));
    archive->out = self->loader_input;
    archive->out_database = self->database;
    return NULL;
}

// Before anything is dropped: mongorestore has a driver of its own, and is also what would put the safety backup back.
static Error *try_loader(MongoRestore *self) {
    static const char EMPTY_ARCHIVE[] = ARCHIVE_MAGIC "\5\0\0\0\0" ARCHIVE_TERMINATOR;
    auto_strings Strings argv = {0};
    auto_sink Sink *loader = NULL;
    TRY(mongo_tool_command(self->task->target, &self->server, "mongorestore", &argv));
    strings_add(&argv, "--dryRun");
    TRY(process_sink(&(ProcessOptions){.argv = &argv, .failure_reason = REASON_RESTORE_FAILED}, &loader));
    TRY(sink_write(loader, EMPTY_ARCHIVE, sizeof EMPTY_ARCHIVE - 1));
    return sink_finish(loader);
}

static Error *clear_target(MongoRestore *self) {
    if (self->task->plan.safety_source.present) TRY(try_loader(self));
    self->task->target_changed = self->task->plan.safety_source.present;
    VECTOR_EACH(collection, &self->present) {
        if (collection_is_users(collection) && !text_equal(collection->name, STORED_FUNCTIONS))
            TRY(mongo_drop(&self->server, collection->database, collection->name));
    }
    VECTOR_EACH(database, &self->stale_functions) {
        TRY(mongo_clear_functions(&self->server, *database));
    }
    return NULL;
}

// Its last line is "5 document(s) restored successfully. 1 document(s) failed to restore."
static Error *await_loader(MongoRestore *self) {
    if (!self->loader) return NULL;
    TRY(process_wait(self->loader));
    auto_free char *words = process_last_words(self->loader);
    const char *count = version_after(words, "restored successfully. ");
    self->refused = count ? strtoll(count, NULL, 10) : 0;
    if (!self->refused || bypasses_validation(self)) return NULL;
    VECTOR_EACH(collection, &self->backup) {
        if (text_contains(collection->metadata, "\"validator\""))
            return error_context(
                mongo_missing_right(self, "bypassDocumentValidation", self->database, "dbAdmin", self->database),
                "%lld documents do not pass their collection's validator", (long long)self->refused);
    }
    return NULL;
}

// A server that runs out of room just stops.
static Error *explain(const MongoRestore *self, Error *error) {
    if (error && self->task->trial && scratch_free_space() < LITTLE_ROOM)
        return error_recast(error, ERROR_PERMANENT, REASON_DISK_FULL);
    return error_is(error, REASON_QUERY_FAILED) ? error_recast(error, ERROR_PERMANENT, REASON_RESTORE_FAILED) : error;
}

typedef struct {
    Sink sink;
    MongoRestore *restore;
    Sink *reader;
} Loading;

static Error *load_some(Sink *sink, const uint8_t *data, size_t length) {
    const Loading *self = (Loading *)sink;
    return explain(self->restore, sink_write(self->reader, data, length));
}

static Error *finish_loading(Sink *sink) {
    const Loading *self = (Loading *)sink;
    Error *error = sink_finish(self->reader);
    if (!error) error = await_loader(self->restore);
    return explain(self->restore, error ? error : mongo_complete_load(self->restore));
}

static void release(Sink *sink) {
    sink_free(((Loading *)sink)->reader);
}

Error *mongo_open_load(MongoRestore *self, Sink **sink) {
    self->loading = true;
    if (!mongo_is_staging(self)) TRY(clear_target(self));
    if (!self->database) TRY(start_loader(self));
    self->archive = (ArchiveReading){.on_collections = self->database ? choose_names : NULL, .context = self};
    Loading *loading = NEW(Loading);
    *loading = (Loading){.sink = {.write = load_some, .finish = finish_loading, .release = release},
                         .restore = self,
                         .reader = mongo_archive_sink(&self->archive, self->loader_input)};
    *sink = &loading->sink;
    return NULL;
}
