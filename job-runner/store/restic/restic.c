#include "job-runner/store/kinds.h"
#include "job-runner/store/restic/repository.h"

// An attempt whose end we missed may have left an earlier snapshot of the same key. The latest counts.
static const StoredObject *latest_of(const Restic *self, const char *key) {
    for (size_t i = self->listed.count; i--;)
        if (text_equal(self->listed.items[i].key, key)) return &self->listed.items[i];
    return NULL;
}

static bool lists_all(const Restic *self, const char *const *keys, size_t count) {
    for (size_t i = 0; i < count; i++)
        if (!latest_of(self, keys[i])) return false;
    return true;
}

// The last listing serves if it shows the keys. That one is absent takes the word of two.
static Error *look_up(Restic *self, const char *const *keys, size_t count) {
    TRY(restic_flush_spool(self));
    auto_free char *owner = restic_owner_of(keys[0]);
    if (!text_equal(owner, self->listed_owner)) TRY(restic_load_listing(self, owner));
    if (lists_all(self, keys, count)) return NULL;
    TRY(restic_load_listing(self, owner));
    if (!self->gap || lists_all(self, keys, count)) return NULL;
    return error_new_as(ERROR_PERMANENT, REASON_LISTING_INCOMPLETE, "%s", self->gap);
}

static Error *list(Store *store, const char *folder, ObjectList *objects) {
    Restic *self = (Restic *)store;
    TRY(restic_load_listing(self, folder ? folder : ""));
    auto_free char *prefix = text_format("%s/", folder ? folder : "");
    VECTOR_EACH(object, &self->listed) {
        if (text_starts_with(object->key, prefix) && latest_of(self, object->key) == object)
            *VECTOR_ADD(objects) =
                (StoredObject){.key = text_copy(object->key), .size = object->size, .modified = object->modified};
    }
    return NULL;
}

static Error *read_object(Store *store, const char *key, int64_t offset, Sink *sink) {
    Restic *self = (Restic *)store;
    TRY(look_up(self, &key, 1));
    const StoredObject *object = latest_of(self, key);
    if (!object) return error_new(REASON_NOT_FOUND, "no snapshot holds %s", basename(key));
    auto_strings Strings argv = restic_command(&self->program, store, "dump");
    STRINGS_ADD(&argv, "--no-lock", object->handle, strrchr(key, '/'));
    ProcessOptions options = restic_options(&self->program, &argv);
    Skipping skipping = skipping_sink(offset, sink); // restic has no ranges
    return restic_explain(&self->program, store, process_run(&options, &skipping.sink));
}

// Some releases of restic exit with 0 when the server refuses to delete, as an append-only one does.
static Error *forget(Restic *self, const Strings *snapshots) {
    auto_strings Strings words = {0};
    strings_add(&words, "forget");
    strings_add_all(&words, (const char *const *)snapshots->items);
    auto_restic_reply ResticReply reply = {0};
    TRY(restic_call(self, (const char *const *)words.items, &reply));
    self->forgot = true;
    auto_strings Strings left = {0};
    if (*reply.complaints) TRY(restic_snapshot_ids(self, &left));
    VECTOR_EACH(id, snapshots) {
        if (strings_contain(&left, *id))
            return restic_explain(
                &self->program, &self->store,
                error_new(REASON_RESTIC_FAILED, "restic did not delete snapshot %.8s: %s", *id, reply.complaints));
    }
    return NULL;
}

static void drop_from_listing(Restic *self, const Strings *snapshots) {
    auto_objects ObjectList before = self->listed;
    self->listed = (ObjectList){0};
    VECTOR_EACH(object, &before) {
        if (strings_contain(snapshots, object->handle)) continue;
        *VECTOR_ADD(&self->listed) = *object;
        *object = (StoredObject){0};
    }
}

// By id, never by policy, so that no snapshot of anyone else can be caught. One that holds another file stays.
static Error *remove_keys(Store *store, const Strings *keys) {
    Restic *self = (Restic *)store;
    TRY(look_up(self, (const char *const *)keys->items, keys->count));
    auto_strings Strings needed = {0};
    auto_strings Strings doomed = {0};
    VECTOR_EACH(object, &self->listed) {
        if (!strings_contain(keys, object->key)) strings_add(&needed, object->handle);
    }
    VECTOR_EACH(object, &self->listed) {
        if (!strings_contain(&needed, object->handle) && !strings_contain(&doomed, object->handle))
            strings_add(&doomed, object->handle);
    }
    if (!doomed.count) return NULL;
    Error *error = forget(self, &doomed);
    if (error) restic_void_listing(self);
    drop_from_listing(self, &doomed);
    return error && error->class == ERROR_PERMANENT && !restic_is_locked(error) && error_is(error, REASON_RESTIC_FAILED)
               ? error_hint(error, "If the server is append-only, prune there, and give this destination no retention.")
               : error;
}

static Error *reclaim(Store *store, char **note) {
    Restic *self = (Restic *)store;
    auto_restic_reply ResticReply reply = {0};
    auto_error Error *error = self->forgot ? restic_call(self, RESTIC_WORDS("prune"), &reply) : NULL;
    if (restic_is_locked(error))
        *note = text_copy("another restic holds a lock, so the space is freed at a later pruning");
    else if (text_contains(reply.complaints, "unable to remove"))
        *note = text_format("restic could not free all the space: %s", reply.complaints);
    return restic_is_locked(error) ? NULL : TAKE(error);
}

static void close_store(Store *store) {
    Restic *self = (Restic *)store;
    restic_void_listing(self);
    scratch_close(&self->spool);
    free(self->gap);
    free(self->spool_folder);
    strings_free(&self->spooled);
    restic_program_close(&self->program);
}

static const StoreDriver RESTIC_STORE = {.deduplicates = true,
                                         .slow_reads = true,
                                         .reads_by_listing = true,

                                         .close = close_store,
                                         .await_writable = restic_await_writable,
                                         .create = restic_create,
                                         .read = read_object,
                                         .list = list,
                                         .remove = remove_keys,
                                         .reclaim = reclaim};

Error *restic_store_open(const ResticDestination *spec, const Secrets *secrets, Store **store) {
    Restic *self = NEW(Restic);
    *self = (Restic){.store.driver = &RESTIC_STORE, .spec = spec};
    *store = &self->store;
    return restic_program_open(&self->program, spec, secrets);
}
