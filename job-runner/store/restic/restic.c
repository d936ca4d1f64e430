// Objects as snapshots. The key <namespace>/<name>/<id>/<file> is the file of that name in a snapshot with the tags
// holdfast:<namespace>/<name> and holdfast-id:<id>. Only artifacts get backupctl's tags as well.
#include "job-runner/store/restic/program.h"

#include "common/base/file.h"
#include "job-runner/stream/scratch.h"

#define OWNER_TAG "holdfast:"
#define ID_TAG "holdfast-id:"

typedef struct {
    Store store;
    const Json *config;
    ResticProgram program;
    bool writable, forgot;
    // The last listing: `handle` holds each object's snapshot. Every write voids it.
    char *listed_owner;
    ObjectList listed;
    // For a combined snapshot: the artifacts of one backup, gathered until someone lists or reads.
    Scratch spool;
    char *spool_folder;
    const char *spool_kind;
    Strings spooled;
} Restic;

static Error *run(Restic *self, const char *verb, const Strings *arguments, char **output) {
    auto_strings Strings argv = restic_command(&self->program, &self->store, verb);
    if (arguments) strings_add_all(&argv, (const char *const *)arguments->items);
    ProcessOptions options = restic_options(&self->program, &argv);
    options.directory = text_equal(verb, "backup") ? self->spool.path : NULL;
    return restic_explain(&self->program, &self->store,
                          output ? process_output(&options, output) : process_run(&options, NULL));
}

Error *restic_store_run(Store *store, const char *const *words, Sink *output) {
    const ResticProgram *program = &((Restic *)store)->program;
    auto_strings Strings argv = restic_command(program, store, words[0]);
    strings_add(&argv, "--no-lock");
    strings_add_all(&argv, words + 1);
    ProcessOptions options = restic_options(program, &argv);
    return restic_explain(program, store, process_run(&options, output));
}

static void void_listing(Restic *self) {
    free(TAKE(self->listed_owner));
    object_list_free(&self->listed);
}

// Stale locks go here, since a killed run leaves one, and it would block every later forget.
static Error *make_writable(Restic *self) {
    if (self->writable) return NULL;
    auto_error Error *error = run(self, "unlock", NULL, NULL);
    if (error && !error_is(error, "NoRepository")) return TAKE(error);
    if (error) TRY(run(self, "init", NULL, NULL));
    self->writable = true;
    return NULL;
}

// "<namespace>/<name>" of a key or a folder.
static char *owner_of(const char *key) {
    size_t length = strcspn(key, "/");
    return text_slice(key, key[length] ? length + 1 + strcspn(key + length + 1, "/") : length);
}

static void add_tags(Strings *argv, const char *folder, const char *kind) {
    auto_free char *owner = owner_of(folder);
    auto_free char *encoded_kind = kind ? percent_encode(kind, ":/ ") : NULL; // a comma would split the tag
    STRINGS_ADD(argv, "--host", "holdfast");
    strings_take(argv, text_format("--tag=" OWNER_TAG "%s," ID_TAG "%s", owner, basename(folder)));
    if (kind) strings_take(argv, text_format("--tag=backupctl:%s,project:%s", encoded_kind, basename(owner)));
}

static Error *flush_spool(Restic *self) {
    if (!self->spooled.count) return NULL;
    TRY(make_writable(self));
    void_listing(self);
    auto_strings Strings arguments = {0};
    add_tags(&arguments, self->spool_folder, self->spool_kind);
    strings_add(&arguments, "--");
    strings_add_all(&arguments, (const char *const *)self->spooled.items);
    TRY(run(self, "backup", &arguments, NULL));
    strings_free(&self->spooled);
    scratch_close(&self->spool);
    return NULL;
}

static Error *ask(Restic *self, const char *verb, const char *owner, const char *pattern, Json **answer) {
    auto_free char *tag = text_format("--tag=" OWNER_TAG "%s", owner);
    auto_strings Strings arguments = {0};
    STRINGS_ADD(&arguments, "--no-lock", "--json", tag, pattern);
    auto_free char *output = NULL;
    TRY(run(self, verb, &arguments, &output));
    *answer = json_parse_trusted(output);
    return *answer ? NULL : error_new(ERROR_TRANSIENT, "ResticFailed", "restic %s printed no JSON", verb);
}

static void add_snapshot(Restic *self, const char *owner, const Json *snapshot, const Json *found) {
    JSON_EACH(tag, json_get(snapshot, "tags")) {
        JSON_EACH(file, text_starts_with(json_string(tag, ""), ID_TAG) ? json_get(found, "matches") : NULL) {
            if (!json_is(file, "type", "file")) continue;
            char *key = text_format("%s/%s%s", owner, tag->valuestring + strlen(ID_TAG), json_text(file, "path"));
            *VECTOR_ADD(&self->listed) = (StoredObject){key, json_integer(file, "size"), json_time(snapshot, "time"),
                                                        text_copy(json_text(snapshot, "id"))};
        }
    }
}

static Error *load_listing(Restic *self, const char *key) {
    TRY(flush_spool(self));
    auto_free char *owner = owner_of(key);
    if (text_equal(owner, self->listed_owner)) return NULL;
    void_listing(self);
    auto_json Json *snapshots = NULL;
    auto_json Json *files = NULL;
    auto_error Error *error = ask(self, "snapshots", owner, NULL, &snapshots);
    if (error && !error_is(error, "NoRepository")) return TAKE(error);
    if (json_first(snapshots)) TRY(ask(self, "find", owner, "*", &files)); // snapshots know no sizes
    JSON_EACH(snapshot, snapshots) {
        add_snapshot(self, owner, snapshot, json_find(files, "snapshot", json_text(snapshot, "id")));
    }
    self->listed_owner = TAKE(owner);
    return NULL;
}

// An attempt whose end we missed may have left an earlier snapshot of the same key. The latest counts.
static const StoredObject *latest_of(const Restic *self, const char *key) {
    for (size_t i = self->listed.count; i--;)
        if (text_equal(self->listed.items[i].key, key)) return &self->listed.items[i];
    return NULL;
}

static Error *list(Store *store, const char *folder, ObjectList *objects) {
    Restic *self = (Restic *)store;
    TRY(load_listing(self, folder ? folder : ""));
    auto_free char *prefix = text_format("%s/", folder ? folder : "");
    VECTOR_EACH(object, &self->listed) {
        if (text_starts_with(object->key, prefix) && latest_of(self, object->key) == object)
            *VECTOR_ADD(objects) = (StoredObject){text_copy(object->key), object->size, object->modified, NULL};
    }
    return NULL;
}

static Error *read_object(Store *store, const char *key, int64_t offset, Sink *sink) {
    Restic *self = (Restic *)store;
    TRY(load_listing(self, key));
    const StoredObject *object = latest_of(self, key);
    if (!object) return error_new(ERROR_MISSING, "NotFound", "no snapshot holds %s", basename(key));
    auto_strings Strings argv = restic_command(&self->program, store, "dump");
    STRINGS_ADD(&argv, "--no-lock", object->handle, strrchr(key, '/'));
    ProcessOptions options = restic_options(&self->program, &argv);
    Skipping skipping = skipping_sink(offset, sink); // restic has no ranges
    return restic_explain(&self->program, store, process_run(&options, &skipping.sink));
}

typedef struct {
    Sink sink;
    Restic *store;
    Process *process; // NULL for a spooled file, which is `next`
    char *folder, *name;
    bool has_data;
} Upload;

static Error *begin_spooled(Restic *self, const char *kind, Upload *upload) {
    if (!text_equal(upload->folder, self->spool_folder) || !kind) TRY(flush_spool(self));
    text_replace(&self->spool_folder, text_copy(upload->folder));
    self->spool_kind = kind;
    if (!self->spool.path) TRY(scratch_open(&self->spool, false));
    auto_free char *path = scratch_path(&self->spool, upload->name);
    return file_sink(path, 0600, &upload->sink.next);
}

static Error *upload_write(Sink *sink, const uint8_t *data, size_t length) {
    Upload *upload = (Upload *)sink;
    upload->has_data = true;
    if (!upload->process) return sink_write(sink->next, data, length);
    return restic_explain(&upload->store->program, &upload->store->store, process_write(upload->process, data, length));
}

static Error *upload_finish(Sink *sink) {
    Upload *upload = (Upload *)sink;
    Restic *self = upload->store;
    void_listing(self);
    if (upload->process && upload->has_data)
        return restic_explain(&self->program, &self->store, process_wait(upload->process));
    if (upload->process) { // restic takes an empty file, but no empty input
        process_free(TAKE(upload->process));
        TRY(begin_spooled(self, NULL, upload));
    }
    CLEANUP(sink_free_at) Sink *file = TAKE(sink->next);
    TRY(sink_finish(file));
    if (!strings_contain(&self->spooled, upload->name)) strings_add(&self->spooled, upload->name);
    return self->spool_kind ? NULL : flush_spool(self);
}

// restic is stopped before its input closes, so it saves no snapshot of half a dump.
static void upload_release(Sink *sink) {
    process_free(((Upload *)sink)->process);
    free(((Upload *)sink)->folder);
    free(((Upload *)sink)->name);
}

static Error *begin_streamed(Restic *self, const ObjectHints *hints, Upload *upload) {
    TRY(flush_spool(self));
    auto_strings Strings argv = restic_command(&self->program, &self->store, "backup");
    auto_free char *kind = !hints->is_artifact ? NULL
                           : hints->files_path ? text_format("assets:%s", hints->files_path)
                                               : text_copy("db");
    add_tags(&argv, upload->folder, kind);
    strings_add(&argv, "--stdin");
    strings_take(&argv, text_format("--stdin-filename=%s", upload->name));
    ProcessOptions options = restic_options(&self->program, &argv);
    options.feed = true;
    return process_start(&options, &upload->process);
}

static Error *create(Store *store, const char *key, const ObjectHints *hints, Sink **sink) {
    Restic *self = (Restic *)store;
    TRY(make_writable(self));

    Upload *upload = NEW(Upload);
    *upload = (Upload){.sink = {upload_write, upload_finish, upload_release, NULL},
                       .store = self,
                       .folder = file_parent(key),
                       .name = text_copy(basename(key))};
    auto_sink Sink *owner = &upload->sink;
    TRY(hints->is_artifact && json_is(self->config, "snapshots", "combined") ? begin_spooled(self, "combined", upload)
                                                                             : begin_streamed(self, hints, upload));
    *sink = TAKE(owner);
    return NULL;
}

// By id, never by policy, so that no snapshot of anyone else can be caught. One that holds another file stays.
static Error *remove_keys(Store *store, const Strings *keys) {
    Restic *self = (Restic *)store;
    TRY(load_listing(self, keys->items[0]));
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
    TRY(make_writable(self));
    void_listing(self);
    self->forgot = true;
    return run(self, "forget", &doomed, NULL);
}

static Error *reclaim(Store *store, char **note) {
    (void)note;
    return ((Restic *)store)->forgot ? run((Restic *)store, "prune", NULL, NULL) : NULL;
}

static Error *open_store(const Json *config, const Secrets *secrets, Store **store) {
    Restic *self = NEW(Restic);
    *self = (Restic){.store.driver = &RESTIC_STORE, .config = config};
    *store = &self->store;
    return restic_program_open(&self->program, config, secrets);
}

static void close_store(Store *store) {
    Restic *self = (Restic *)store;
    void_listing(self);
    scratch_close(&self->spool);
    free(self->spool_folder);
    strings_free(&self->spooled);
    restic_program_close(&self->program);
}

const StoreDriver RESTIC_STORE = {.field = "restic",
                                  .deduplicates = true,
                                  .slow_reads = true,
                                  .open = open_store,
                                  .close = close_store,
                                  .create = create,
                                  .read = read_object,
                                  .list = list,
                                  .remove = remove_keys,
                                  .reclaim = reclaim};
