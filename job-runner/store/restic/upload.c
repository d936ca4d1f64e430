// Writing an object: streamed into a snapshot of its own, or gathered on disk with others for a combined one.
#include "job-runner/store/restic/repository.h"

#include "common/base/encoding.h"
#include "common/base/file.h"
#include "job-runner/store/layout.h"

// restic reads no input until it has its lock, and its pipe holds 1 MiB. So this much is enough to start it anew.
#define REPLAY_LIMIT (MIB + 256 * KIB)

static void add_tags(const Restic *self, Strings *argv, const char *folder, const char *kind) {
    auto_free char *owner = restic_owner_of(folder);
    auto_free char *encoded_kind = kind ? percent_encode(kind, ":/ ") : NULL; // a comma would split the tag
    STRINGS_ADD(argv, "--host", "holdfast");
    strings_take(argv, text_format("--tag=" OWNER_TAG "%s," ID_TAG "%s", owner, basename(folder)));
    if (kind && !self->store.for_safety_backup)
        strings_take(argv, text_format("--tag=backupctl:%s,project:%s", encoded_kind, basename(owner)));
}

Error *restic_flush_spool(Restic *self) {
    if (!self->spooled.count) return NULL;
    TRY(restic_make_writable(self));
    restic_void_listing(self);
    auto_strings Strings arguments = {0};
    strings_add(&arguments, "backup");
    add_tags(self, &arguments, self->spool_folder, self->spool_kind);
    strings_add(&arguments, "--");
    strings_add_all(&arguments, (const char *const *)self->spooled.items);
    TRY(restic_call(self, (const char *const *)arguments.items, NULL));
    strings_free(&self->spooled);
    scratch_close(&self->spool);
    return NULL;
}

typedef struct {
    Sink sink;
    Restic *store;
    Strings argv; // empty for a spooled file, which is `next`
    Process *process;
    char *folder, *name;
    int64_t size;
    Buffer head; // all input so far, until that exceeds REPLAY_LIMIT
} Upload;

static Error *begin_spooled(Restic *self, const char *kind, Upload *upload) {
    if (!text_equal(upload->folder, self->spool_folder) || !kind) TRY(restic_flush_spool(self));
    text_replace(&self->spool_folder, text_copy(upload->folder));
    self->spool_kind = kind;
    if (!self->spool.path) TRY(scratch_open(&self->spool, false));
    auto_free char *path = scratch_path(&self->spool, upload->name);
    return file_sink(path, 0600, &upload->sink.next);
}

static Error *start(Upload *upload) {
    process_free(TAKE(upload->process));
    ProcessOptions options = restic_options(&upload->store->program, &upload->argv);
    options.feed = true;
    return process_start(&options, &upload->process);
}

static Error *feed(Upload *upload, const void *data, size_t length, bool to_the_end) {
    Error *error = process_write(upload->process, data, length);
    if (!error && to_the_end) error = process_wait(upload->process);
    return restic_explain(&upload->store->program, &upload->store->store, error);
}

static Error *feed_with_retries(Upload *upload, const uint8_t *data, size_t length, bool to_the_end) {
    bool can_replay = upload->size <= REPLAY_LIMIT;
    upload->size += (int64_t)length;
    if (can_replay && length) buffer_append(&upload->head, data, length);
    ResticRetry retry = restic_retry_for(upload->store, "backup");
    Error *error = feed(upload, data, length, to_the_end);
    while (error && can_replay && restic_retry(&retry, &error)) {
        TRY(start(upload));
        error = feed(upload, upload->head.data, upload->head.length, to_the_end);
    }
    if (upload->size > REPLAY_LIMIT) buffer_free(&upload->head);
    return error;
}

static Error *upload_write(Sink *sink, const uint8_t *data, size_t length) {
    Upload *upload = (Upload *)sink;
    return upload->argv.count ? feed_with_retries(upload, data, length, false) : sink_write(sink->next, data, length);
}

static Error *upload_finish(Sink *sink) {
    Upload *upload = (Upload *)sink;
    Restic *self = upload->store;
    restic_void_listing(self);
    if (upload->size) return feed_with_retries(upload, NULL, 0, true);
    if (upload->process) { // restic takes an empty file, but no empty input
        process_free(TAKE(upload->process));
        TRY(begin_spooled(self, NULL, upload));
    }
    CLEANUP(sink_free_at) Sink *file = TAKE(sink->next);
    TRY(sink_finish(file));
    if (!strings_contain(&self->spooled, upload->name)) strings_add(&self->spooled, upload->name);
    return self->spool_kind ? NULL : restic_flush_spool(self);
}

// restic is stopped before its input closes, so it saves no snapshot of half a dump.
static void upload_release(Sink *sink) {
    process_free(((Upload *)sink)->process);
    strings_free(&((Upload *)sink)->argv);
    buffer_free(&((Upload *)sink)->head);
    free(((Upload *)sink)->folder);
    free(((Upload *)sink)->name);
}

static Error *begin_streamed(Restic *self, const ObjectHints *hints, Upload *upload) {
    // A fingerprint comes between two artifacts, and must not split their combined snapshot.
    if (!layout_is_fingerprint(upload->name)) TRY(restic_flush_spool(self));
    upload->argv = restic_command(&self->program, &self->store, "backup");
    auto_free char *kind = !hints->is_artifact ? NULL
                           : hints->files_path ? text_format("assets:%s", hints->files_path)
                                               : text_copy("db");
    add_tags(self, &upload->argv, upload->folder, kind);
    strings_add(&upload->argv, "--stdin");
    strings_take(&upload->argv, text_format("--stdin-filename=%s", upload->name));
    return start(upload);
}

Error *restic_create(Store *store, const char *key, const ObjectHints *hints, Sink **sink) {
    Restic *self = (Restic *)store;
    TRY(restic_make_writable(self));

    Upload *upload = NEW(Upload);
    *upload = (Upload){.sink = {.write = upload_write, .finish = upload_finish, .release = upload_release},
                       .store = self,
                       .folder = file_parent(key),
                       .name = text_copy(basename(key))};
    auto_sink Sink *owner = &upload->sink;
    TRY(hints->is_artifact && self->spec->snapshots == SNAPSHOT_MODE_COMBINED ? begin_spooled(self, "combined", upload)
                                                                              : begin_streamed(self, hints, upload));
    *sink = TAKE(owner);
    return NULL;
}
