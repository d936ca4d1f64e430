#include "job-runner/source/mongodb/catalog.h"

static const char *const TYPES[] = {
    [KIND_COLLECTION] = "collection", [KIND_VIEW] = "view", [KIND_TIME_SERIES] = "timeseries"};

static int compare(const void *one, const void *other) {
    const Collection *a = one, *b = other;
    int order = strcmp(a->database, b->database);
    return order ? order : strcmp(a->name, b->name);
}

void collections_sort(Collections *self) {
    if (self->count) qsort(self->items, self->count, sizeof(Collection), compare);
}

Collection *collections_find(const Collections *self, const char *database, const char *name) {
    Collection wanted = {.database = (char *)database, .name = (char *)name};
    return self->count ? bsearch(&wanted, self->items, self->count, sizeof(Collection), compare) : NULL;
}

void collections_free(Collections *self) {
    VECTOR_EACH(collection, self) {
        free(collection->database);
        free(collection->name);
        free(collection->metadata);
        free(collection->uuid);
        free(collection->loaded_as);
        row_digest_free(&collection->documents);
    }
    free(self->items);
    *self = (Collections){0};
}

CollectionKind collection_kind(const char *type) {
    return text_equal(type, TYPES[KIND_VIEW])          ? KIND_VIEW
           : text_equal(type, TYPES[KIND_TIME_SERIES]) ? KIND_TIME_SERIES
                                                       : KIND_COLLECTION;
}

const char *collection_type(CollectionKind kind) {
    return TYPES[kind];
}

bool collection_is_users(const Collection *self) {
    return *self->database && !text_starts_with(self->name, STAGED_PREFIX) &&
           (!text_starts_with(self->name, "system.") || text_equal(self->name, STORED_FUNCTIONS));
}

char *collection_label(const Collection *self, bool qualified) {
    return text_format("%s %s%s%s", self->kind == KIND_VIEW ? "view" : "collection", qualified ? self->database : "",
                       qualified ? "." : "", self->name);
}

char *collection_storage(CollectionKind kind, const char *name) {
    return text_format("%s%s", kind == KIND_TIME_SERIES ? BUCKETS_PREFIX : "", name);
}

bool collection_expires(const Collection *self) {
    return text_contains(self->metadata, "\"expireAfterSeconds\"");
}

typedef struct {
    const char *database;
    Collections *collections;
} Listing;

static Error *add_listed(void *context, const bson_t *document) {
    const Listing *listing = context;
    auto_json Json *listed = json_from_bson(document);
    if (!listed)
        return error_new_as(ERROR_PERMANENT, REASON_QUERY_FAILED, "a collection of %s cannot be read",
                            listing->database);
    auto_json Json *metadata = json_build("{'options':%j}", json_copy(json_get(listed, "options")));
    *VECTOR_ADD(listing->collections) = (Collection){.database = text_copy(listing->database),
                                                     .name = text_copy(json_text(listed, "name")),
                                                     .kind = collection_kind(json_text(listed, "type")),
                                                     .metadata = json_print(metadata),
                                                     .uuid = text_copy(json_text(listed, "info.uuid.$binary.base64"))};
    return NULL;
}

Error *collections_list(const Mongo *server, const char *database, Collections *collections) {
    auto_strings Strings databases = {0};
    if (database) strings_add(&databases, database);
    if (!database) TRY(mongo_databases(server, &databases));
    VECTOR_EACH(name, &databases) {
        TRY(mongo_each_collection(server, *name, (Visitor){add_listed, &(Listing){*name, collections}}));
    }
    collections_sort(collections);
    return NULL;
}

void digest_close(RowDigest *digest) {
    RowDigest result = {.rows = digest->rows, .sum = {digest->sum[0], digest->sum[1]}};
    row_digest_free(digest);
    *digest = result;
}

static bool has_empty_timestamp(const bson_t *document) {
    bson_iter_t member;
    for (bson_iter_init(&member, document); bson_iter_next(&member);) {
        uint32_t time = 1, increment = 1;
        if (BSON_ITER_HOLDS_TIMESTAMP(&member)) bson_iter_timestamp(&member, &time, &increment);
        if (!time && !increment && !text_equal(bson_iter_key(&member), "_id")) return true;
    }
    return false;
}

typedef struct {
    RowDigest *digest;
    bool *empty_timestamps;
} Digesting;

static Error *add_document(void *context, const bson_t *document) {
    const Digesting *self = context;
    row_digest_add(self->digest, bson_get_data(document), document->len);
    if (self->empty_timestamps) *self->empty_timestamps |= has_empty_timestamp(document);
    return NULL;
}

Error *collection_digest(const Mongo *server, const Collection *self, RowDigest *digest, bool *empty_timestamps) {
    auto_free char *storage = collection_storage(self->kind, self->name);
    Error *error = mongo_each_document(server, self->database, storage,
                                       (Visitor){add_document, &(Digesting){digest, empty_timestamps}});
    digest_close(digest);
    return error_context(error, "reading %s.%s", self->database, self->name);
}

// Not what a server sets by itself, such as an index's version, nor an option that it has ceased to know.
static char *print_members(const Json *object, const char *names) {
    auto_strings Strings keys = strings_split(names, " ");
    auto_json Json *chosen = json_object();
    VECTOR_EACH(key, &keys) {
        const Json *value = json_member(object, *key);
        if (!cJSON_IsFalse(value)) json_set(chosen, *key, json_copy(value));
    }
    return json_print(chosen);
}

Error *collection_add_definition(const Mongo *server, const Collection *self, const char *object,
                                 Fingerprint *fingerprint) {
    static const char OPTIONS[] =
        "capped size max validator validationLevel validationAction collation viewOn pipeline "
        "timeseries expireAfterSeconds clusteredIndex changeStreamPreAndPostImages";
    static const char INDEX_OPTIONS[] = "key unique sparse hidden partialFilterExpression expireAfterSeconds collation "
                                        "weights default_language language_override wildcardProjection bits min max";
    if (text_equal(self->name, STORED_FUNCTIONS)) return NULL;
    auto_json Json *metadata = json_parse_trusted(self->metadata);
    auto_free char *options = print_members(json_get(metadata, "options"), OPTIONS);
    fingerprint_add(fingerprint, (EntryName){.aspect = ASPECT_EXISTENCE, .object = object}, "");
    fingerprint_add(fingerprint, (EntryName){.aspect = ASPECT_DEFINITION, .object = object, .part = "options"},
                    options);
    auto_json Json *reply = NULL;
    // A collection has at most 64, so the first batch holds all.
    if (self->kind != KIND_VIEW)
        TRY(mongo_run(server, self->database, json_build("{'listIndexes':%s}", self->name), &reply));
    JSON_EACH(index, json_get(reply, "cursor.firstBatch")) {
        auto_free char *part = text_format("index %s", json_text(index, "name"));
        auto_free char *definition = print_members(index, INDEX_OPTIONS);
        fingerprint_add(fingerprint, (EntryName){.aspect = ASPECT_EXISTENCE, .object = object, .part = part}, "");
        fingerprint_add(fingerprint, (EntryName){.aspect = ASPECT_DEFINITION, .object = object, .part = part},
                        definition);
    }
    return NULL;
}

// Stored functions are not rows, and their collection cannot be dropped, so an empty one is as good as none.
void collection_add_documents(const Collection *self, const RowDigest *digest, const char *object,
                              Fingerprint *fingerprint) {
    if (!text_equal(self->name, STORED_FUNCTIONS))
        fingerprint_add_rows(fingerprint, object, digest);
    else if (digest->rows)
        fingerprint_add(fingerprint, (EntryName){.aspect = ASPECT_CONTENT, .object = object},
                        row_digest_label(digest).text);
}
