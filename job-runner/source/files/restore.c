#include "job-runner/source/files/files.h"

#include "common/base/file.h"
#include "job-runner/source/files/file_sets.h"
#include "job-runner/source/files/folder.h"
#include "job-runner/source/files/paths.h"
#include "job-runner/source/files/sqlite_locks.h"
#include "job-runner/source/local_path.h"

// The resolved path of the schedule's SQLite database, if it is `path` or under it.
static char *database_under(const ScheduleSpec *spec, const char *path) {
    const SqliteSource *sqlite = &spec->source.sqlite;
    if (!sqlite->present || sqlite->location.claim_name) return NULL;
    auto_free char *database = path_resolve(text_or_empty(sqlite->location.path));
    auto_free char *resolved = path_resolve(path);
    return path_within(resolved, database) ? TAKE(database) : NULL;
}

static const ManifestEntry *database_artifact(const Manifest *manifest) {
    if (!manifest) return NULL;
    VECTOR_EACH(artifact, &manifest->artifacts) {
        if (artifact->origin.engine == ENGINE_SQLITE) return artifact;
    }
    return NULL;
}

const ManifestEntry *files_enclosed_database(const ScheduleSpec *spec, const Manifest *manifest,
                                             const ManifestEntry *artifact) {
    const FileSet *entry = file_set_find(&spec->files, text_or_empty(artifact->name));
    if (!entry || artifact->origin.engine != ENGINE_FILES || artifact->facts.folder.undo) return NULL;
    auto_free char *database = database_under(spec, text_or_empty(entry->location.path));
    struct stat status;
    return database && (stat(database, &status) != 0 || !status.st_size) ? database_artifact(manifest) : NULL;
}

Folder *folder_new(RestoreTask *task, const char *path, const Strings *excludes) {
    Folder *self = NEW(Folder);
    auto_free char *resolved = path_resolve(path);
    bool single = task->artifact->facts.folder.single_file;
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
    const char *name = text_or_empty(task->artifact->name), *path = NULL;
    const FileSet *entry = file_set_find(&task->target->spec.files, name);
    if (!entry)
        return FAIL(REASON_NO_RESTORE_TARGET, "Add it, or write the tar out with holdfast restore --to DIR.",
                    "spec.files has no entry \"%s\"", name);
    TRY(local_path(&entry->location, &path));
    *folder = folder_new(task, path, &entry->exclude);
    return NULL;
}

// To outgrow an emptyDir would get the pod evicted.
static Error *start_scratch(RestoreTask *task, TrialServer *server, SourceSpec *scratch) {
    int64_t limit = task->spec->verify.scratch_size.bytes;
    int64_t needed = task->artifact->size + task->artifact->facts.folder.files * CONTENT_BLOCK;
    if (limit && needed > limit)
        return error_new(REASON_DISK_FULL, "the files need %s, and verify.scratchSize is %s", size_label(needed).text,
                         size_label(limit).text);
    TRY(scratch_open(&server->directory, false));
    auto_free char *path = scratch_path(&server->directory, "files");
    *scratch = file_set_source(text_or_empty(task->artifact->name), path);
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
    if (database && !folder->file && !task->artifact->facts.folder.undo)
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
