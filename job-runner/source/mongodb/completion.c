// What follows the documents. They are digested first, since a TTL removes some as soon as it is set.
#include "job-runner/source/mongodb/restore.h"

#include "common/base/encoding.h"
#include "job-runner/source/mongodb/metadata.h"

enum { TOKEN_BYTES = 4 };

// Takes `error`. With acceptDifferences the documents are restored even so.
static Error *unless_accepted(MongoRestore *self, Error *error, const char *object, const char *part) {
    auto_error Error *cause = error_context(error, "%s%s%s", object, part ? ": " : "", part ? part : "");
    if (!error_is(cause, REASON_QUERY_FAILED)) return TAKE(cause);
    if (!self->task->accept_differences)
        return error_hint(TAKE(cause),
                          "To restore all the rest, add --accept-differences or set spec.acceptDifferences.");
    plan_note(&self->task->plan.differences, "not restored: %s", cause->message);
    fingerprint_exempt(self->task->plan.exemptions, (EntryName){.object = object, .part = part});
    return NULL;
}

// All in one pass over the collection and, if that fails, one by one. Those that fail are taken out of `metadata`.
static Error *build_indexes(MongoRestore *self, const Collection *collection, const char *object, Json *metadata) {
    auto_error Error *error = mongo_create_indexes(&self->server, self->database, collection->loaded_as, metadata);
    if (!error_is(error, REASON_QUERY_FAILED)) return TAKE(error);
    auto_json Json *wanted = json_copy(metadata_indexes(metadata));
    auto_json Json *built = json_array();
    JSON_EACH(index, wanted) {
        auto_free char *part = text_format("index %s", metadata_index_name(index));
        metadata_set_indexes(metadata, json_build("[%j]", json_copy(index)));
        Error *refusal = mongo_create_indexes(&self->server, self->database, collection->loaded_as, metadata);
        if (!refusal) json_append(built, json_copy(index));
        TRY(unless_accepted(self, refusal, object, part));
    }
    metadata_set_indexes(metadata, TAKE(built));
    return NULL;
}

// A collection that was written to during the dump may be in it with two versions of a document.
static void excuse_duplicates(MongoRestore *self, const Collection *collection, const char *object, int64_t loaded) {
    const Fingerprint *expected = self->task->expected;
    int64_t shortfall = collection->documents.rows - loaded;
    if (shortfall <= 0 || shortfall > self->refused || !expected || !json_flag(fingerprint_details(expected), "busy"))
        return;
    self->refused -= shortfall;
    fingerprint_exempt(self->loaded, (EntryName){.aspect = ASPECT_ROWS, .object = object});
    fingerprint_exempt(self->loaded, (EntryName){.aspect = ASPECT_CONTENT, .object = object});
    fingerprint_note_omission(self->loaded,
                              "the documents of %s, %lld of which were dumped twice; the first of each is restored",
                              object, (long long)shortfall);
}

static Error *add_documents(MongoRestore *self, const Collection *collection, const char *object) {
    Collection loaded = {.database = (char *)self->database, .name = collection->loaded_as, .kind = collection->kind};
    auto_row_digest RowDigest digest = {0};
    TRY(collection_digest(&self->server, &loaded, &digest, NULL));
    collection_add_documents(collection, &digest, object, self->loaded);
    excuse_duplicates(self, collection, object, digest.rows);
    return NULL;
}

static Error *complete_collection(MongoRestore *self, Collection *collection) {
    auto_free char *object = collection_label(collection, false);
    auto_json Json *metadata = json_parse(collection->metadata);
    if (collection->kind == KIND_VIEW) {
        Error *error = mongo_create(&self->server, self->database, collection->loaded_as, metadata);
        if (error) free(TAKE(collection->loaded_as));
        return unless_accepted(self, error, object, NULL);
    }
    if (self->loaded) TRY(add_documents(self, collection, object));
    if (text_equal(collection->name, STORED_FUNCTIONS) || !metadata) return NULL;
    TRY(build_indexes(self, collection, object, metadata));
    text_replace(&collection->metadata, json_print(metadata));
    return mongo_set_expiry(&self->server, self->database, collection->loaded_as, metadata);
}

// A staged view only shows that its definition is accepted: it names collections that are not yet published.
static void name_loaded(MongoRestore *self) {
    auto_free char *token = random_hex(TOKEN_BYTES);
    VECTOR_EACH(collection, &self->backup) {
        const Collection *read = collections_find(&self->archive.collections, collection->database, collection->name);
        if (collection->kind != KIND_VIEW)
            collection->loaded_as = read && read->loaded_as ? text_copy(read->loaded_as) : NULL;
        else if (mongo_is_staging(self))
            collection->loaded_as = text_format(STAGED_PREFIX "%s.%td", token, collection - self->backup.items);
        else
            collection->loaded_as = text_copy(collection->name);
    }
    collections_free(&self->archive.collections);
}

static Error *add_definitions(MongoRestore *self) {
    auto_collections Collections listed = {0};
    TRY(collections_list(&self->server, self->database, &listed));
    VECTOR_EACH(collection, &self->backup) {
        const Collection *loaded =
            collection->loaded_as ? collections_find(&listed, self->database, collection->loaded_as) : NULL;
        auto_free char *object = collection_label(collection, false);
        if (collection->loaded_as && !loaded) return error_new(REASON_RESTORE_FAILED, "%s was not loaded", object);
        if (loaded && self->loaded && !text_equal(collection->name, STORED_FUNCTIONS))
            TRY(collection_add_definition(&self->server, loaded, object, self->loaded));
    }
    return NULL;
}

static Error *add_whole_server(MongoRestore *self) {
    auto_collections Collections listed = {0};
    VECTOR_EACH(database, &self->databases) {
        TRY(collections_list(&self->server, *database, &listed));
    }
    VECTOR_EACH(collection, &listed) {
        if (!collection_is_users(collection)) continue;
        auto_free char *object = collection_label(collection, true);
        auto_row_digest RowDigest digest = {0};
        TRY(collection_add_definition(&self->server, collection, object, self->loaded));
        if (collection->kind == KIND_VIEW) continue;
        TRY(collection_digest(&self->server, collection, &digest, NULL));
        collection_add_documents(collection, &digest, object, self->loaded);
    }
    return NULL;
}

Error *mongo_complete_load(MongoRestore *self) {
    if (self->reads && (self->task->expected || self->task->trial)) self->loaded = fingerprint_new();
    if (!self->database) return self->loaded ? add_whole_server(self) : NULL;
    name_loaded(self);
    VECTOR_EACH(collection, &self->backup) {
        if (collection->loaded_as) TRY(complete_collection(self, collection));
    }
    if (self->refused)
        plan_note(&self->task->plan.differences, "%lld documents were passed over, since each has the _id of another",
                  (long long)self->refused);
    return add_definitions(self);
}
