#include "job-runner/source/files/staging_place.h"

#include "common/base/file.h"
#include "job-runner/source/files/paths.h"

#include <errno.h>
#include <fcntl.h>
#include <unistd.h>

void staging_forget_place(Staging *self) {
    free(self->place.path);
    free(self->place.area);
    close_at(&self->place.target);
    close_at(&self->place.staging);
    close_at(&self->place.staged);
    self->place = NO_PLACE;
}

Error *staging_failure(const Staging *self, const char *action, const char *path) {
    return with_owner_hint(error_errno("cannot %s %s%s%s", action, self->root, *path ? "/" : "", path));
}

Place *staging_locate(Staging *self, const char *path) {
    Place *place = &self->place;
    auto_free char *parent = inner_parent(path);
    if (text_equal(parent, place->path)) return place;
    staging_forget_place(self);
    if (self->root_directory < 0) self->root_directory = directory_open(AT_FDCWD, self->root);
    place->target = self->root_directory < 0 ? -1 : directory_open(self->root_directory, "");
    place->cause = errno;
    size_t area_length = 0;
    for (const char *rest = parent; *rest && place->target >= 0; rest += *rest == '/') {
        auto_free char *name = text_slice(rest, strcspn(rest, "/"));
        auto_close int outer = place->target;
        rest += strlen(name);
        place->target = directory_open(outer, name);
        place->cause = errno;
        if (place->target >= 0 && is_mount_point(outer, name)) area_length = (size_t)(rest - parent);
    }
    place->area = text_slice(parent, area_length);
    place->path = TAKE(parent);
    return place;
}

int staging_locate_target(Staging *self, const char *path) {
    const Place *place = staging_locate(self, path);
    errno = place->cause;
    return place->target;
}

Error *staging_enter(Staging *self, const char *path, Place **entered) {
    Place *place = *entered = staging_locate(self, path);
    if (place->staged >= 0) return NULL;
    auto_free char *staging = path_join(place->area, self->name);
    auto_free char *staged = path_join(NEW_FILES, place->path);
    close_at(&place->staging);
    place->staging = directory_open_inner(self->root_directory, staging, false);
    place->staged = place->staging < 0 ? -1 : directory_open_inner(place->staging, staged, place->target >= 0);
    if (place->staged >= 0) return NULL;
    // Otherwise its directory is neither in the target nor staged.
    if (place->target >= 0 || errno == EACCES) return staging_failure(self, "stage", path);
    return error_new(REASON_UNSAFE_ARCHIVE, "%s/%s is in no directory that is restored", self->root, path);
}

bool staging_set_presence(const Staging *self, int directory, bool present) {
    struct stat before, after;
    if (fstat(directory, &before) != 0) return false;
    directory_unlock(directory);
    bool done = present ? mkdirat(directory, self->name, S_IRWXU) == 0 : tree_remove(directory, self->name);
    int cause = errno;
    if (fstat(directory, &after) == 0 && after.st_mode != before.st_mode) fchmod(directory, before.st_mode & ALLPERMS);
    futimens(directory, (struct timespec[]){{.tv_nsec = UTIME_OMIT}, before.st_mtim});
    errno = cause;
    return done;
}
