#include "job-runner/source/files/files.h"

#include "common/base/file.h"
#include "job-runner/source/files/folder.h"
#include "job-runner/source/files/paths.h"
#include "job-runner/source/local_path.h"
#include "job-runner/source/sqlite/locks.h"

// The resolved path of the schedule's SQLite database, if it is `path` or under it.
static char *database_under(const Json *spec, const char *path) {
    if (!json_get(spec, "source.sqlite") || json_get(spec, "source.sqlite.claimName")) return NULL;
    auto_free char *database = path_resolve(json_text(spec, "source.sqlite.path"));
    auto_free char *resolved = path_resolve(path);
    return path_within(resolved, database) ? TAKE(database) : NULL;
}

static const Json *database_artifact(const Json *manifest) {
    return json_find(json_get(manifest, "artifacts"), "engine", SQLITE_SOURCE.field);
}

const Json *files_enclosed_database(const Json *spec, const Json *manifest, const Json *artifact) {
    const Json *entry = json_find(json_get(spec, "files"), "name", json_text(artifact, "name"));
    if (!entry || !json_is(artifact, "engine", FILES_SOURCE.field) || json_flag(artifact, "facts.undo")) return NULL;
    auto_free char *database = database_under(spec, json_text(entry, "path"));
    struct stat status;
    return database && (stat(database, &status) != 0 || !status.st_size) ? database_artifact(manifest) : NULL;
}

Folder *folder_new(RestoreTask *task, const char *path, const Json *excludes) {
    Folder *self = NEW(Folder);
    auto_free char *resolved = path_resolve(path);
    bool single = json_flag(task->artifact, "facts.singleFile");
    *self = (Folder){.root = single ? file_parent(resolved) : text_copy(resolved),
                     .file = single ? text_copy(basename(resolved)) : NULL,
                     .excludes = excludes,
                     .task = task};
    self->staging = staging_new(self->root, self->file);
    // Where its own dump failed and the file is gone, the tar's copy is better than none.
    auto_free char *database = task->trial ? NULL : database_under(task->spec, resolved);
    if (database && (file_exists(database) || database_artifact(task->manifest)))
        self->database = text_copy(path_within(self->root, database));
    return self;
}

void folder_free(Folder *self) {
    if (!self) return;
    staging_free(self->staging);
    fingerprint_free(self->loaded);
    free(self->root);
    free(self->file);
    free(self->database);
    free(self);
}

bool folder_spares(const Folder *self, const char *path) {
    if (!self->database || !text_starts_with(path, self->database)) return false;
    const char *rest = path + strlen(self->database);
    return !*rest || sqlite_companion_suffix(path) == rest;
}

static Error *open_folder(RestoreTask *task, Folder **folder) {
    const char *name = json_text(task->artifact, "name"), *path = NULL;
    const Json *entry = json_find(task->target->config, "name", name);
    if (!entry)
        return FAIL(ERROR_INVALID, "NoRestoreTarget", "Add it, or write the tar out with holdfast restore --to DIR.",
                    "spec.files has no entry \"%s\"", name);
    TRY(local_path(entry, &path));
    *folder = folder_new(task, path, json_get(entry, "exclude"));
    return NULL;
}

// To outgrow an emptyDir would get the pod evicted.
static Error *start_scratch(RestoreTask *task, TrialServer *server, Json **config) {
    int64_t limit = json_size(task->spec, "verify.scratchSize");
    int64_t needed = json_integer(task->artifact, "size") + json_integer(task->artifact, "facts.files") * CONTENT_BLOCK;
    if (limit && needed > limit)
        return error_new(ERROR_PERMANENT, "DiskFull", "the files need %s, and verify.scratchSize is %s",
                         size_label(needed).text, size_label(limit).text);
    TRY(scratch_open(&server->directory, false));
    auto_free char *path = scratch_path(&server->directory, "files");
    *config = json_build("[{'name':%s,'path':%s}]", json_text(task->artifact, "name"), path);
    return NULL;
}

// A trial's target is empty, so its plan can do without.
static Error *open_survey(RestoreTask *task, Sink **sink) {
    Folder *folder = NULL;
    if (task->trial) return NULL;
    TRY(open_folder(task, &folder));
    return folder_open_survey(folder, sink);
}

static Error *plan(RestoreTask *task) {
    Folder *folder = NULL;
    TRY(open_folder(task, &folder));
    task->state = folder;
    auto_free char *database = task->trial || folder->database ? NULL : database_under(task->spec, folder->root);
    if (database && !folder->file && !json_flag(task->artifact, "facts.undo"))
        plan_note(&task->plan.differences, "the backup has no sound copy of %s; the one in the tar may be corrupt",
                  database);
    return folder_plan(folder);
}

static Error *recover(RestoreTask *task) {
    return staging_recover(((Folder *)task->state)->staging);
}

static Error *open_load(RestoreTask *task, Sink **sink) {
    return folder_open_load(task->state, sink);
}

// It was taken as the files were written.
static Error *fingerprint(RestoreTask *task, Fingerprint *loaded) {
    Fingerprint *taken = ((Folder *)task->state)->loaded;
    auto_sink Sink *copy = fingerprint_reading_sink(loaded);
    return taken ? fingerprint_write(taken, copy) : NULL;
}

static Error *publish(RestoreTask *task) {
    return staging_publish(((Folder *)task->state)->staging);
}

static void close_restore(RestoreTask *task) {
    folder_free(TAKE(task->state));
}

const RestoreSteps FILES_RESTORE = {.start_scratch = start_scratch,
                                    .open_survey = open_survey,
                                    .plan = plan,
                                    .recover = recover,
                                    .open_load = open_load,
                                    .fingerprint = fingerprint,
                                    .publish = publish,
                                    .close = close_restore};
