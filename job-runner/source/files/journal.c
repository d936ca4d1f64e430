// Each step can be told from the files alone to be done or not, so the journal is never written to while it is
// carried out, and taking it back may itself be killed and begun again.
#include "job-runner/source/files/journal.h"

#include "job-runner/report/progress.h"
#include "job-runner/source/files/attributes.h"
#include "job-runner/source/files/paths.h"

#include <errno.h>
#include <fcntl.h>
#include <unistd.h>

typedef struct {
    Staging *staging;
    Error *(*visit)(Staging *staging, const Json *step, const char *path);
} Pass;

static Error *visit_step(void *context, const Json *step) {
    const Pass *pass = context;
    const char *path = json_text(step, "path");
    if (path_is_inner(path)) return pass->visit(pass->staging, step, path);
    return FAIL(REASON_UNSAFE_ARCHIVE, "Holdfast writes no such journal: remove that directory.",
                "the journal in %s/%s names a path outside", pass->staging->root, pass->staging->name);
}

static Error *each_step(Staging *self, Error *(*visit)(Staging *staging, const Json *step, const char *path)) {
    staging_forget_place(self);
    return self->journal ? records_each(self->journal, visit_step, &(Pass){self, visit}) : NULL;
}

static bool exists(int directory, const char *name) {
    return fstatat(directory, name, &(struct stat){0}, AT_SYMLINK_NOFOLLOW) == 0;
}

static int open_in_target(Staging *self, const char *path) {
    int parent = staging_locate_target(self, path);
    return parent < 0 ? -1 : directory_open(parent, basename(path));
}

static bool displaces(const Json *step) {
    return json_is(step, "step", STEP_MOVE) || json_is(step, "step", STEP_REMOVE);
}

static char *number_of(const Json *step) {
    return text_format("%lld", (long long)json_integer(step, "number"));
}

// A directory that its owner may not write to cannot be moved, so it gets that mode last.
static Error *finish_staged_directory(Staging *self, const Json *step, const char *path) {
    if (!json_is(step, "step", STEP_DIRECTORY)) return NULL;
    Place *place = NULL;
    TRY(staging_enter(self, path, &place));
    auto_close int directory = directory_open(place->staged, basename(path));
    if (directory < 0) return staging_failure(self, "stage", path);
    auto_json Json *attributes = json_copy(json_get(step, "new"));
    json_set_integer(attributes, "mode", json_integer(attributes, "mode") | S_IRWXU);
    attributes_apply(directory, attributes, false);
    return NULL;
}

static Error *unlock_directory(Staging *self, const Json *step, const char *path) {
    auto_close int directory = json_get(step, "new") ? open_in_target(self, path) : -1;
    if (directory >= 0) directory_unlock(directory);
    return NULL;
}

static Error *advance(Staging *self, const Json *step, const char *path) {
    if (json_is(step, "step", STEP_MERGE)) return unlock_directory(self, step, path);
    if (!displaces(step)) return NULL;
    Place *place = NULL;
    TRY(staging_enter(self, path, &place));
    const char *name = basename(path);
    auto_free char *number = number_of(step);
    auto_close int old = directory_open_inner(place->staging, OLD_FILES, true);
    struct stat successor = {0};
    bool moves = json_is(step, "step", STEP_MOVE);
    // With a second link to the old file, the name is never absent.
    bool linked = moves && fstatat(place->staged, name, &successor, AT_SYMLINK_NOFOLLOW) == 0 &&
                  !S_ISDIR(successor.st_mode) && linkat(place->target, name, old, number, 0) == 0;
    if (!linked && renameat(place->target, name, old, number) != 0 && errno != ENOENT)
        return staging_failure(self, "replace", path);
    if (moves && renameat(place->staged, name, place->target, name) != 0) return staging_failure(self, "replace", path);
    return NULL;
}

static Error *retreat(Staging *self, const Json *step, const char *path) {
    if (!displaces(step) || staging_locate_target(self, path) < 0) return NULL;
    Place *place = NULL;
    TRY(staging_enter(self, path, &place));
    const char *name = basename(path);
    auto_free char *number = number_of(step);
    auto_close int old = directory_open(place->staging, OLD_FILES);
    if (json_is(step, "step", STEP_MOVE) && !exists(place->staged, name)) {
        // A file that is staged again marks the step as not done, should this be killed. So an empty one stands in
        // for a file that has been deleted since.
        if (renameat(place->target, name, place->staged, name) != 0 &&
            (errno != ENOENT || mknodat(place->staged, name, S_IFREG, 0) != 0))
            return staging_failure(self, "take back", path);
    }
    if (old >= 0 && exists(old, number) && renameat(old, number, place->target, name) != 0)
        return staging_failure(self, "put back", path);
    return NULL;
}

// The root may be a mount point that is not ours to change.
static Error *set_new_attributes(Staging *self, const Json *step, const char *path) {
    bool pending = json_is(step, "step", STEP_MERGE) ||
                   (json_is(step, "step", STEP_DIRECTORY) && (json_integer(step, "new.mode") & S_IRWXU) != S_IRWXU);
    if (!pending) return NULL;
    auto_close int directory = open_in_target(self, path);
    if (directory < 0) return staging_failure(self, "set the mode of", path);
    attributes_apply(directory, json_get(step, "new"), !*path);
    return NULL;
}

static Error *set_old_attributes(Staging *self, const Json *step, const char *path) {
    auto_close int directory = json_get(step, "old") ? open_in_target(self, path) : -1;
    if (directory >= 0) attributes_apply(directory, json_get(step, "old"), true);
    return NULL;
}

static Error *sync_area(Staging *self, const Json *step, const char *path) {
    auto_close int mount = json_is(step, "step", STEP_AREA) ? open_in_target(self, path) : -1;
    return mount >= 0 && syncfs(mount) != 0 ? staging_failure(self, "sync", path) : NULL;
}

static Error *sync_all(Staging *self) {
    TRY(each_step(self, sync_area));
    return syncfs(self->directory) != 0 ? staging_failure(self, "sync", "") : NULL;
}

static Error *check_marking(const Staging *self, int result) {
    // Some network file systems cannot sync a directory, and say so with EINVAL.
    bool durable = result >= 0 && (fsync(self->directory) == 0 || errno == EINVAL);
    return durable ? NULL : staging_failure(self, "write in", self->name);
}

static void prune(int parent, const char *name) {
    struct stat before;
    auto_listing DIR *listing = is_mount_point(parent, name) ? NULL : directory_list(parent, name);
    if (!listing || fstat(parent, &before) != 0) return;
    for (const char *child = NULL; (child = directory_next(listing));) prune(dirfd(listing), child);
    directory_unlock(parent);
    unlinkat(parent, name, AT_REMOVEDIR);
    auto_json Json *unchanged = attributes_owner_and_mode(&before);
    attributes_apply(parent, unchanged, true);
    futimens(parent, (struct timespec[]){{.tv_nsec = UTIME_OMIT}, before.st_mtim});
}

static Error *prune_step(Staging *self, const Json *step, const char *path) {
    int parent = json_is(step, "step", STEP_PRUNE) && *path ? staging_locate_target(self, path) : -1;
    if (parent >= 0) prune(parent, basename(path));
    return NULL;
}

static Error *remove_area(Staging *self, const Json *step, const char *path) {
    auto_close int mount = json_is(step, "step", STEP_AREA) ? open_in_target(self, path) : -1;
    bool left = mount >= 0 && exists(mount, self->name) && !staging_set_presence(self, mount, false);
    return left ? staging_failure(self, "remove the staging directory in", path) : NULL;
}

static Error *take_back(Staging *self) {
    TRY(each_step(self, unlock_directory));
    TRY(each_step(self, retreat));
    TRY(each_step(self, set_old_attributes));
    TRY(sync_all(self));
    return check_marking(self, unlinkat(self->directory, PUBLISHING, 0));
}

static Error *settle(Staging *self) {
    if (exists(self->directory, PUBLISHING)) TRY(take_back(self));
    if (exists(self->directory, PUBLISHED)) TRY(each_step(self, prune_step));
    // On a full disk the journal's end cannot be written. No area is named in that part.
    if (self->journal) fflush(self->journal), clearerr(self->journal);
    return each_step(self, remove_area);
}

Error *journal_settle(Staging *self) {
    Error *error = settle(self);
    // NFS cannot remove a directory in which a file is open.
    staging_forget_place(self);
    if (self->journal) fclose(TAKE(self->journal));
    if (!error && !staging_set_presence(self, self->root_directory, false))
        error = staging_failure(self, "remove", self->name);
    close_at(&self->directory);
    return error;
}

static Error *publish(Staging *self) {
    auto_close int marker = openat(self->directory, PUBLISHING, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0600);
    TRY(check_marking(self, marker));
    TRY(each_step(self, advance));
    TRY(each_step(self, set_new_attributes));
    TRY(sync_all(self));
    return check_marking(self, renameat(self->directory, PUBLISHING, self->directory, PUBLISHED));
}

Error *journal_publish(Staging *self) {
    TRY(records_flush(self->journal));
    TRY(each_step(self, finish_staged_directory));
    TRY(sync_all(self));
    Error *error = publish(self);
    if (!error) strings_free(&self->created);
    auto_error Error *unsettled = journal_settle(self);
    if (unsettled && error)
        error_hint(error, "Some files are the backup's, since %s. The next restore first puts the old ones back.",
                   unsettled->message);
    else if (unsettled)
        progress_warn("%s; the next restore clears up", unsettled->message);
    return error;
}
