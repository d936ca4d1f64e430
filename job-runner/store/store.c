#include "job-runner/store/store.h"

static const StoreDriver *const DRIVERS[] = {&S3_STORE, &VOLUME_STORE};

void object_list_free(ObjectList *list) {
    VECTOR_EACH(object, list) {
        free(object->key);
        free(object->upload);
    }
    free(list->items);
    *list = (ObjectList){0};
}

Error *store_open(const Json *destination, const Secrets *secrets, Store **store) {
    for (size_t i = 0; i < LENGTH(DRIVERS); i++) {
        const Json *config = json_get(destination, DRIVERS[i]->field);
        if (!config) continue;
        CLEANUP(store_close_at) Store *opened = NULL;
        TRY(DRIVERS[i]->open(config, secrets, &opened));
        *store = TAKE(opened);
        return NULL;
    }
    return error_new(ERROR_INVALID, "InvalidSpec", "unknown kind of destination");
}

void store_close(Store *store) {
    if (store) store->driver->close(store);
    free(store);
}

Error *store_probe(Store *store, int64_t needed) {
    return store->driver->probe ? store->driver->probe(store, needed) : NULL;
}

Error *store_create(Store *store, const char *key, int64_t expected_size, Sink **sink) {
    return store->driver->create(store, key, expected_size, sink);
}

Error *store_put(Store *store, const char *key, const char *text) {
    auto_sink Sink *sink = NULL;
    TRY(store_create(store, key, (int64_t)strlen(text), &sink));
    TRY(sink_write(sink, text, strlen(text)));
    return sink_finish(sink);
}

// Stands between a driver and the caller's sink, to tell where a download got to and whose failure ended it.
typedef struct {
    Sink sink;
    Sink *receiver;
    int64_t offset;
    bool receiver_failed;
} Resumption;

static Error *relay(Sink *sink, const uint8_t *data, size_t length) {
    Resumption *resumption = (Resumption *)sink;
    Error *error = sink_write(resumption->receiver, data, length);
    resumption->offset += (int64_t)length;
    resumption->receiver_failed = error != NULL;
    return error;
}

Error *store_download(Store *store, const char *key, Sink *sink) {
    Resumption resumption = {.sink.write = relay, .receiver = sink};
    Retry retry = REQUEST_RETRY;
    Error *error = NULL;
    do {
        int64_t before = resumption.offset;
        error = store->driver->read(store, key, resumption.offset, &resumption.sink);
        if (resumption.offset > before) retry.made = 0;
    } while (!resumption.receiver_failed && retry_again(&retry, &error));
    return error ? error : sink_finish(sink);
}

static int compare_keys(const void *a, const void *b) {
    return strcmp(((const StoredObject *)a)->key, ((const StoredObject *)b)->key);
}

Error *store_list(Store *store, const char *folder, ObjectList *objects) {
    TRY(store->driver->list(store, folder, objects));
    if (objects->count) qsort(objects->items, objects->count, sizeof *objects->items, compare_keys);
    return NULL;
}

Error *store_remove(Store *store, const Strings *keys) {
    return keys->count ? store->driver->remove(store, keys) : NULL;
}

Error *store_list_uploads(Store *store, const char *folder, ObjectList *uploads) {
    return store->driver->list_uploads ? store->driver->list_uploads(store, folder, uploads) : NULL;
}

Error *store_abort_upload(Store *store, const StoredObject *upload) {
    return store->driver->abort_upload(store, upload);
}
