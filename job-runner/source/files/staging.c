#include "job-runner/source/files/staging.h"

#include "common/base/encoding.h"
#include "common/base/file.h"
#include "job-runner/report/progress.h"
#include "job-runner/source/files/attributes.h"
#include "job-runner/source/files/journal.h"
#include "job-runner/source/files/paths.h"

#include <errno.h>
#include <fcntl.h>
#include <sys/file.h>
#include <unistd.h>

Staging *staging_new(const char *root, const char *file) {
    Staging *self = NEW(Staging);
    *self = (Staging){.root = text_copy(root),
                      .name = file ? text_format(STAGING_PREFIX ".%016llx", (unsigned long long)stable_hash(file))
                                   : text_copy(STAGING_PREFIX),
                      .root_directory = directory_open(AT_FDCWD, root),
                      .directory = -1,
                      .place = NO_PLACE};
    return self;
}

Staging *staging_for_file(const char *path) {
    auto_free char *parent = file_parent(path);
    return staging_new(parent, basename(path));
}

void staging_free(Staging *self) {
    if (!self) return;
    auto_error Error *error = self->directory >= 0 ? journal_settle(self) : NULL;
    if (error) progress_warn("%s; the next restore clears up", error->message);
    for (size_t i = 0; i < self->created.count; i++) rmdir(self->created.items[i]);
    staging_forget_place(self);
    if (self->journal) fclose(self->journal);
    close_at(&self->directory);
    close_at(&self->root_directory);
    strings_free(&self->created);
    strings_free(&self->areas);
    free(self->root);
    free(self->name);
    free(self);
}

int staging_target_directory(Staging *self, const char *path) {
    return staging_locate_target(self, path);
}

bool staging_target_status(Staging *self, const char *path, struct stat *status) {
    int directory = staging_target_directory(self, path);
    return directory >= 0 && fstatat(directory, basename(path), status, AT_SYMLINK_NOFOLLOW | AT_EMPTY_PATH) == 0;
}

char *staging_file_system(Staging *self, const char *path) {
    return path_join(self->root, staging_locate(self, path)->area);
}

// Gives -1 if there is no staging directory. A file system with no locks cannot tell of another restore.
static Error *lock_staging(const Staging *self, int *directory) {
    *directory = self->root_directory < 0 ? -1 : directory_open(self->root_directory, self->name);
    if (*directory < 0)
        return self->root_directory < 0 || errno == ENOENT ? NULL : staging_failure(self, "open", self->name);
    if (flock(*directory, LOCK_EX | LOCK_NB) == 0 || errno != EWOULDBLOCK) return NULL;
    close_at(directory);
    return FAIL(REASON_TARGET_IN_USE, "Wait for it to end.", "another restore is writing to %s", self->root);
}

Error *staging_inspect(Staging *self, bool *left_over) {
    auto_close int directory = -1;
    TRY(lock_staging(self, &directory));
    *left_over |= directory >= 0;
    return NULL;
}

bool staging_was_interrupted(Staging *self) {
    auto_free char *marker = text_format("%s/%s/" PUBLISHING, self->root, self->name);
    return file_exists(marker);
}

Error *staging_recover(Staging *self) {
    TRY(lock_staging(self, &self->directory));
    if (self->directory < 0) return NULL;
    int journal = openat(self->directory, JOURNAL, O_RDONLY | O_NOFOLLOW | O_NONBLOCK | O_CLOEXEC);
    if (journal < 0 && errno != ENOENT) return staging_failure(self, "read the journal in", self->name);
    if (journal >= 0) self->journal = require_memory(fdopen(journal, "r"));
    return journal_settle(self);
}

static Error *make_root(Staging *self, const Json *owner) {
    auto_free char *missing = text_copy(self->root);
    for (; !file_exists(missing); text_replace(&missing, file_parent(missing))) strings_add(&self->created, missing);
    TRY(with_owner_hint(file_make_directories(self->root, 0755)));
    for (size_t i = 0; i < self->created.count && owner && geteuid() == 0; i++)
        (void)!lchown(self->created.items[i], (uid_t)json_integer(owner, "uid"), (gid_t)json_integer(owner, "gid"));
    staging_forget_place(self);
    if (self->root_directory < 0) self->root_directory = directory_open(AT_FDCWD, self->root);
    return self->root_directory < 0 ? staging_failure(self, "open", "") : NULL;
}

Error *staging_open(Staging *self, const Json *owner) {
    TRY(make_root(self, owner));
    if (!staging_set_presence(self, self->root_directory, true)) return staging_failure(self, "create", self->name);
    TRY(lock_staging(self, &self->directory));
    int journal = openat(self->directory, JOURNAL, O_RDWR | O_CREAT | O_EXCL | O_CLOEXEC, 0600);
    if (journal < 0) return staging_failure(self, "write in", self->name);
    self->journal = require_memory(fdopen(journal, "w+"));
    strings_add(&self->areas, "");
    return NULL;
}

static Error *record(Staging *self, const char *step, const char *path, Json *before, const Json *after) {
    return records_add(self->journal, json_build("{'step':%s,'path':%s,'number':%i,'old':%j,'new':%j}", step, path,
                                                 self->steps++, before, json_copy(after)));
}

// A rename cannot leave a file system, so each gets a staging directory of its own.
static Error *open_area(Staging *self, const char *area) {
    if (strings_contain(&self->areas, area)) return NULL;
    TRY(record(self, STEP_AREA, area, NULL, NULL));
    TRY(records_flush(self->journal));
    auto_close int mount = directory_open_inner(self->root_directory, area, false);
    if (mount < 0 || !staging_set_presence(self, mount, true)) return staging_failure(self, "write in", area);
    strings_add(&self->areas, area);
    return NULL;
}

Error *staging_add_file(Staging *self, const char *path, int *directory) {
    Place *place = staging_locate(self, path);
    TRY(open_area(self, place->area));
    TRY(staging_enter(self, path, &place));
    *directory = place->staged;
    // What is in a new directory moves with it.
    return place->target < 0 ? NULL : record(self, STEP_MOVE, path, NULL, NULL);
}

Error *staging_create_file(Staging *self, const char *path, int *descriptor) {
    int directory = -1;
    TRY(staging_add_file(self, path, &directory));
    *descriptor = openat(directory, basename(path), O_RDWR | O_CREAT | O_EXCL | O_CLOEXEC, 0600);
    return *descriptor < 0 ? staging_failure(self, "stage", path) : NULL;
}

Error *staging_add_directory(Staging *self, const char *path, const Json *attributes) {
    int parent = staging_target_directory(self, path);
    auto_close int present = parent < 0 ? -1 : directory_open(parent, basename(path));
    if (present >= 0) return record(self, STEP_MERGE, path, attributes_read(present), attributes);
    if (errno != ENOENT && errno != ENOTDIR && errno != ELOOP) return staging_failure(self, "open", path);
    TRY(staging_add_file(self, path, &parent));
    if (mkdirat(parent, basename(path), S_IRWXU) != 0) return staging_failure(self, "stage", path);
    return record(self, STEP_DIRECTORY, path, NULL, attributes);
}

// The original is staged too, unless the target has it as it should be.
Error *staging_add_link(Staging *self, const char *path, const char *original) {
    Place *place = staging_locate(self, original);
    if (strings_contain(&self->areas, place->area)) TRY(staging_enter(self, original, &place));
    bool staged = fstatat(place->staged, basename(original), &(struct stat){0}, AT_SYMLINK_NOFOLLOW) == 0;
    auto_close int from = fcntl(staged ? place->staged : place->target, F_DUPFD_CLOEXEC, 0);
    int to = -1;
    TRY(staging_add_file(self, path, &to));
    if (linkat(from, basename(original), to, basename(path), 0) == 0) return NULL;
    return error_recast(staging_failure(self, "make the hard link", path), ERROR_PERMANENT, REASON_RESTORE_FAILED);
}

Error *staging_remove(Staging *self, const char *path) {
    if (!staging_target_status(self, path, &(struct stat){0})) return NULL;
    TRY(open_area(self, self->place.area));
    return record(self, STEP_REMOVE, path, NULL, NULL);
}

Error *staging_prune(Staging *self, const char *path) {
    int parent = staging_target_directory(self, path);
    auto_close int present = parent < 0 ? -1 : directory_open(parent, basename(path));
    if (present < 0) return NULL;
    // So that what it holds can be removed even if it is read-only.
    auto_json Json *unchanged = attributes_read(present);
    TRY(record(self, STEP_MERGE, path, json_copy(unchanged), unchanged));
    return record(self, STEP_PRUNE, path, NULL, NULL);
}

char *staging_path(const Staging *self, const char *name) {
    return text_format("%s/%s/" NEW_FILES "/%s", self->root, self->name, name);
}

Error *staging_publish(Staging *self) {
    return journal_publish(self);
}
