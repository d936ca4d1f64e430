// The plan needs the archive's list of collections.
#include "job-runner/source/mongodb/restore.h"

typedef struct {
    RestoreTask *task;
    ArchiveReading archive;
} Survey;

// An archive of another tool may hold several databases, of which an artifact is one.
static Error *keep_collections(void *context) {
    const Survey *self = context;
    const ManifestEntry *artifact = self->task->artifact;
    Json *kept = json_ensure_array(self->task->survey, "collections");
    VECTOR_EACH(collection, &self->archive.collections) {
        if (!collection_is_users(collection) ||
            (text_equal(artifact->format, WHOLE_SERVER_FORMAT) ? mongo_is_internal(collection->database)
                                                               : !text_equal(artifact->name, collection->database)))
            continue;
        // As text, which takes a fifth of the memory.
        auto_json Json *record =
            json_build("[%s,%s,%s,%s,%i,%i]", collection->database, collection->name, collection_type(collection->kind),
                       collection->metadata, collection->bytes, collection->documents.rows);
        auto_free char *text = json_print(record);
        json_append_string(kept, text);
        if (text_equal(collection->name, STORED_FUNCTIONS) && collection->documents.rows)
            json_set_string(json_ensure_object(self->task->survey, "functions"), collection->database,
                            row_digest_label(&collection->documents).text);
    }
    json_set(self->task->survey, "oplogDatabases", json_from_strings(&self->archive.oplog_databases));
    return NULL;
}

Collections mongo_surveyed(const RestoreTask *task) {
    enum { DATABASE, NAME, TYPE, METADATA, BYTES, DOCUMENTS };
    Collections collections = {0};
    JSON_EACH(text, json_get(task->survey, "collections")) {
        auto_json Json *record = json_parse(json_text(text, ""));
        *VECTOR_ADD(&collections) =
            (Collection){.database = text_copy(json_text(cJSON_GetArrayItem(record, DATABASE), "")),
                         .name = text_copy(json_text(cJSON_GetArrayItem(record, NAME), "")),
                         .kind = collection_kind(json_text(cJSON_GetArrayItem(record, TYPE), "")),
                         .metadata = text_copy(json_text(cJSON_GetArrayItem(record, METADATA), "")),
                         .bytes = json_integer(cJSON_GetArrayItem(record, BYTES), ""),
                         .documents = {.rows = json_integer(cJSON_GetArrayItem(record, DOCUMENTS), "")}};
    }
    return collections;
}

static void survey_free(void *context) {
    archive_reading_free(&((Survey *)context)->archive);
    free(context);
}

Error *mongo_open_survey(RestoreTask *task, Sink **sink) {
    Survey *self = NEW(Survey);
    self->task = task;
    *sink = mongo_archive_sink(&self->archive, NULL);
    (*sink)->next = action_sink(keep_collections, survey_free, self);
    return NULL;
}
