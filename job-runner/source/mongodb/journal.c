// The journal has a document for each step, and then one that commits. Without that one, what is staged is dropped.
// With it, the steps are carried out; each can be repeated, so a restore that is killed leaves them to the next.
#include "job-runner/source/mongodb/restore.h"

#include "common/base/cancel.h"
#include "common/base/clock.h"

#define COMMIT "commit"
#define STEP_DROP "drop"
#define STEP_FUNCTIONS "functions"
enum { BATCH_BYTES = 1 << 20, BATCH_STEPS = 500 };

typedef struct {
    const Mongo *server;
    const char *database;
    Json *batch;
    int64_t steps, batch_bytes;
} Writing;

static Error *flush(Writing *self) {
    self->batch_bytes = 0;
    if (!self->batch) return NULL;
    return mongo_run(self->server, self->database,
                     json_build("{'insert':%s,'documents':%j}", JOURNAL_COLLECTION, TAKE(self->batch)), NULL);
}

// A collection that is renamed takes its options and indexes along.
static Error *add_step(Writing *self, const char *step, const Collection *collection) {
    const char *metadata = collection->kind != KIND_COLLECTION && collection->loaded_as ? collection->metadata : NULL;
    if (!self->batch) self->batch = json_array();
    json_append(self->batch, json_build("{'_id':%i,'step':%s,'name':%s,'staged':%s,'metadata':%s}", ++self->steps, step,
                                        collection->name, collection->loaded_as, metadata));
    self->batch_bytes += metadata ? (int64_t)strlen(metadata) : 0;
    return self->steps % BATCH_STEPS && self->batch_bytes < BATCH_BYTES ? NULL : flush(self);
}

static Error *write_steps(const MongoRestore *restore) {
    Writing self = {.server = &restore->server, .database = restore->database};
    const char *source = text_or_empty(restore->task->artifact->name);
    VECTOR_EACH(collection, &restore->backup) {
        bool functions = text_equal(collection->name, STORED_FUNCTIONS);
        if (collection->loaded_as && !(functions && restore->keeps_functions))
            TRY(add_step(&self, functions ? STEP_FUNCTIONS : collection_type(collection->kind), collection));
    }
    VECTOR_EACH(collection, &restore->present) {
        const Collection *successor = collections_find(&restore->backup, source, collection->name);
        bool functions = text_equal(collection->name, STORED_FUNCTIONS);
        if (collection_is_users(collection) && !(successor && successor->loaded_as) &&
            (!functions || restore->stale_functions.count))
            TRY(add_step(&self, functions ? STEP_FUNCTIONS : STEP_DROP, collection));
    }
    return flush(&self);
}

Error *mongo_is_committed(const Mongo *server, const char *database, bool *committed) {
    auto_json Json *reply = NULL;
    TRY(mongo_run(server, database, json_build("{'count':%s,'query':{'_id':%s}}", JOURNAL_COLLECTION, COMMIT), &reply));
    *committed = json_integer(reply, "n") > 0;
    return NULL;
}

typedef struct {
    const Mongo *server;
    const char *database;
    Collections present;
    bool resumed; // a step whose staged collection is gone has been done
    bool views;   // they come last, in a pass of their own
} Publishing;

static Error *rename_over(const Publishing *self, const char *staged, const char *name) {
    const Collection *present = collections_find(&self->present, self->database, name);
    auto_free char *from = text_format("%s.%s", self->database, staged);
    auto_free char *to = text_format("%s.%s", self->database, name);
    auto_json Json *command = json_build("{'renameCollection':%s,'to':%s,'dropTarget':true}", from, to);
    if (present && present->kind != KIND_COLLECTION) TRY(mongo_drop(self->server, self->database, name));
    auto_error Error *error = mongo_run(self->server, "admin", json_copy(command), NULL);
    // An index that is being built on the old collection bars a rename, but not a drop.
    if (!error_is(error, REASON_QUERY_FAILED) || !text_contains(error->message, "index build")) return TAKE(error);
    TRY(mongo_drop(self->server, self->database, name));
    return mongo_run(self->server, "admin", json_copy(command), NULL);
}

static Error *copy_buckets(const Publishing *self, const char *staged, const char *name, const Json *metadata,
                           bool mixed) {
    auto_free char *from = collection_storage(KIND_TIME_SERIES, staged);
    auto_free char *to = collection_storage(KIND_TIME_SERIES, name);
    TRY(mongo_drop(self->server, self->database, name));
    TRY(mongo_create(self->server, self->database, name, metadata));
    if (mixed)
        TRY(mongo_run(self->server, self->database,
                      json_build("{'collMod':%s,'timeseriesBucketsMayHaveMixedSchemaData':true}", name), NULL));
    return mongo_copy_documents(self->server, self->database, from, to);
}

// It cannot be renamed, so the buckets that were loaded and compared are copied.
static Error *copy_time_series(const Publishing *self, const char *staged, const char *name, const Json *metadata) {
    auto_error Error *error = copy_buckets(self, staged, name, metadata, false);
    // A newer server takes the buckets of 5.0 that mix types only when told to, as mongorestore did for the staged.
    bool mixed = error_is(error, REASON_QUERY_FAILED) && text_contains(error->message, "mixed");
    TRY(mixed ? copy_buckets(self, staged, name, metadata, true) : TAKE(error));
    TRY(mongo_create_indexes(self->server, self->database, name, metadata));
    TRY(mongo_set_expiry(self->server, self->database, name, metadata));
    return mongo_drop(self->server, self->database, staged);
}

static Error *copy_functions(const Publishing *self, const char *staged) {
    auto_json Json *reply = NULL;
    TRY(mongo_run(self->server, self->database, json_build("{'count':%s}", STORED_FUNCTIONS), &reply));
    if (json_integer(reply, "n")) TRY(mongo_clear_functions(self->server, self->database));
    if (!staged) return NULL;
    TRY(mongo_copy_documents(self->server, self->database, staged, STORED_FUNCTIONS));
    return mongo_drop(self->server, self->database, staged);
}

static Error *carry_out(void *context, const bson_t *document) {
    const Publishing *self = context;
    auto_json Json *step = json_from_bson(document);
    auto_json Json *metadata = json_parse(json_text(step, "metadata"));
    const char *name = json_text(step, "name"), *staged = json_string(step, "staged");
    bool is_view = json_is(step, "step", collection_type(KIND_VIEW));
    if (!json_get(step, "step") || is_view != self->views) return NULL;
    if (is_view) TRY(mongo_drop(self->server, self->database, name));
    if (is_view) return error_context(mongo_create(self->server, self->database, name, metadata), "view %s", name);
    if (json_is(step, "step", STEP_DROP)) return mongo_drop(self->server, self->database, name);
    if (staged && !collections_find(&self->present, self->database, staged))
        return self->resumed ? NULL
                             : error_new_as(ERROR_CONFLICT, REASON_RESTORE_FAILED,
                                            "someone has dropped the staged copy of %s", name);
    if (json_is(step, "step", STEP_FUNCTIONS)) return copy_functions(self, staged);
    if (!staged)
        return error_new_as(ERROR_CORRUPT, REASON_RESTORE_FAILED, "the journal names no staged copy of %s", name);
    Error *error = json_is(step, "step", collection_type(KIND_TIME_SERIES))
                       ? copy_time_series(self, staged, name, metadata)
                       : rename_over(self, staged, name);
    return error_context(error, "publishing %s", name);
}

Error *mongo_drop_staged(const Mongo *server, const char *database) {
    auto_collections Collections listed = {0};
    TRY(mongo_drop(server, database, JOURNAL_COLLECTION));
    TRY(collections_list(server, database, &listed));
    VECTOR_EACH(collection, &listed) {
        if (text_starts_with(collection->name, STAGED_PREFIX)) TRY(mongo_drop(server, database, collection->name));
    }
    return NULL;
}

static Error *walk_journal(Publishing *self) {
    TRY(collections_list(self->server, self->database, &self->present));
    // A view bars another that differs from it in collation, or makes a circle with it. So the staged ones go first,
    // and the old ones before any new one is made.
    VECTOR_EACH(collection, &self->present) {
        if (collection->kind == KIND_VIEW && text_starts_with(collection->name, STAGED_PREFIX))
            TRY(mongo_drop(self->server, self->database, collection->name));
    }
    TRY(mongo_each_document(self->server, self->database, JOURNAL_COLLECTION, (Visitor){carry_out, self}));
    collections_free(&self->present);
    TRY(collections_list(self->server, self->database, &self->present));
    VECTOR_EACH(collection, &self->present) {
        if (collection->kind == KIND_VIEW) TRY(mongo_drop(self->server, self->database, collection->name));
    }
    self->views = true;
    return mongo_each_document(self->server, self->database, JOURNAL_COLLECTION, (Visitor){carry_out, self});
}

static Error *finish(const Mongo *server, const char *database, bool resumed) {
    Publishing self = {.server = server, .database = database, .resumed = resumed};
    Error *error = walk_journal(&self);
    collections_free(&self.present);
    return error;
}

Error *mongo_recover(const Mongo *server, const char *database) {
    bool committed = false;
    TRY(mongo_is_committed(server, database, &committed));
    Error *error = committed ? finish(server, database, true) : NULL;
    if (error_is(error, REASON_QUERY_FAILED))
        error_hint(error, "Remove the cause or, to give that restore up, drop the collection " JOURNAL_COLLECTION ".");
    return error ? error : mongo_drop_staged(server, database);
}

// If it is not known whether the commit arrived, the journal is dropped to be sure that it does not count.
static Error *commit(MongoRestore *self) {
    Json *command = json_build("{'insert':%s,'documents':[{'_id':%s}],'writeConcern':{'w':'majority'}}",
                               JOURNAL_COLLECTION, COMMIT);
    Error *error = mongo_run(&self->server, self->database, command, NULL);
    auto_error Error *doubt = error ? mongo_drop(&self->server, self->database, JOURNAL_COLLECTION) : NULL;
    self->task->target_changed = !error || doubt;
    return error;
}

Error *mongo_publish(MongoRestore *self) {
    TRY(write_steps(self));
    SHIELD(DAY); // to stop now would leave the database half replaced
    TRY(commit(self));
    self->loading = false;
    Error *error = finish(&self->server, self->database, false);
    // An election or a lost connection need not be the end.
    if (error && error->class == ERROR_TRANSIENT) {
        error_free(error);
        error = finish(&self->server, self->database, true);
    }
    if (error) return error;
    // A journal that stays would be carried out again, and drop what has been made since. So this too gets two tries.
    auto_error Error *first = mongo_drop_staged(&self->server, self->database);
    return first ? mongo_drop_staged(&self->server, self->database) : NULL;
}
