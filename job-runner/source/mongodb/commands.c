// The commands that make a collection as an archive describes it.
#include "job-runner/source/mongodb/restore.h"

enum { COPY_BYTES = 1 << 20, COPY_DOCUMENTS = 10000 };

// Without its expiry, which would remove documents before they are compared.
Error *mongo_create(const Mongo *server, const char *database, const char *name, const Json *metadata) {
    Json *command = json_build("{'create':%s}", name);
    JSON_EACH(option, json_get(metadata, "options")) {
        if (!text_equal(option->string, "expireAfterSeconds") && !json_member(command, option->string))
            json_set(command, option->string, json_copy(option));
    }
    return mongo_run(server, database, command, NULL);
}

Error *mongo_set_expiry(const Mongo *server, const char *database, const char *name, const Json *metadata) {
    const Json *seconds = json_get(metadata, "options.expireAfterSeconds");
    if (!seconds) return NULL;
    return mongo_run(server, database, json_build("{'collMod':%s,'expireAfterSeconds':%j}", name, json_copy(seconds)),
                     NULL);
}

Error *mongo_create_indexes(const Mongo *server, const char *database, const char *name, const Json *metadata) {
    auto_json Json *indexes = json_array();
    JSON_EACH(listed, json_get(metadata, "indexes")) {
        if (json_is(listed, "name", "_id_") || json_get(listed, "clustered")) continue;
        Json *index = json_append(indexes, json_copy(listed));
        JSON_COPY(index, NULL, "v", "ns");
        // Otherwise it would get the collection's.
        if (json_get(metadata, "options.collation") && !json_get(index, "collation"))
            json_set(index, "collation", json_build("{'locale':'simple'}"));
    }
    if (!json_first(indexes)) return NULL;
    Json *command =
        json_build("{'createIndexes':%s,'indexes':%j,'ignoreUnknownIndexOptions':true}", name, TAKE(indexes));
    return mongo_run(server, database, command, NULL);
}

Error *mongo_clear_functions(const Mongo *server, const char *database) {
    return mongo_run(server, database, json_build("{'delete':%s,'deletes':[{'q':{},'limit':0}]}", STORED_FUNCTIONS),
                     NULL);
}

typedef struct {
    const Mongo *server;
    const char *database, *to;
    bson_t *batch;
    int count;
} Copying;

static Error *insert_batch(Copying *self) {
    if (!self->count) return NULL;
    auto_bson bson_t *command = BCON_NEW("insert", BCON_UTF8(self->to), "documents", BCON_ARRAY(self->batch));
    bson_reinit(self->batch);
    self->count = 0;
    return mongo_run_bson(self->server, self->database, command, NULL);
}

static Error *copy_document(void *context, const bson_t *document) {
    Copying *self = context;
    if (self->batch->len + document->len > COPY_BYTES || self->count == COPY_DOCUMENTS) TRY(insert_batch(self));
    auto_free char *key = text_format("%d", self->count++);
    bson_append_document(self->batch, key, -1, document);
    return NULL;
}

Error *mongo_copy_documents(const Mongo *server, const char *database, const char *from, const char *to) {
    auto_bson bson_t *batch = bson_new();
    Copying self = {.server = server, .database = database, .to = to, .batch = batch};
    TRY(mongo_each_document(server, database, from, (Visitor){copy_document, &self}));
    return insert_batch(&self);
}
