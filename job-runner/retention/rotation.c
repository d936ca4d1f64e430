#include "job-runner/retention/rotation.h"

#include "common/base/clock.h"
#include "common/base/file.h"
#include "common/time/zone.h"

#include <errno.h>
#include <stdio.h>
#include <unistd.h>

static const struct {
    const char *folder, *stamp;
} PERIODS[] = {{"last", "%Y%m%d-%H%M%S"}, {"daily", "%Y%m%d"}, {"weekly", "%G%V"}, {"monthly", "%Y%m"}};

// Through a rename, so that the name never goes missing.
static Error *place(int (*make_link)(const char *, const char *), const char *target, const char *directory,
                    const char *name) {
    auto_free char *path = text_format("%s/%s", directory, name);
    auto_free char *partial = text_format("%s/.link" PARTIAL_SUFFIX, directory);
    unlink(partial);
    if (make_link(target, partial) != 0 || rename(partial, path) != 0)
        return error_hint(error_errno("cannot link %s", path), "Rotation needs a file system with links.");
    unlink(partial); // a rename onto another link to the same file leaves both
    return NULL;
}

// The stamp must have this folder's shape, or the links of "app" would take in those of "app-2".
static bool is_link_of(const char *name, const char *stem, const char *stamp) {
    if (!text_starts_with(name, stem) || name[strlen(stem)] != '-') return false;
    for (name += strlen(stem) + 1; *stamp; stamp++, name++)
        if (*stamp == '-' ? *name != '-' : *name < '0' || *name > '9') return false;
    auto_free char *rest = text_format("x%s", name);
    auto_free char *artifact = *name == '.' ? artifact_name_of_file(rest) : NULL;
    return artifact != NULL;
}

static Error *expire_links(Store *store, const char *folder, const char *stem, const char *stamp, const char *newest,
                           int64_t cutoff) {
    auto_objects ObjectList links = {0};
    auto_strings Strings expired = {0};
    TRY(store_list(store, folder, &links));
    VECTOR_EACH(link, &links) {
        const char *name = link->key + strlen(folder) + 1;
        if (link->modified < cutoff && is_link_of(name, stem, stamp) && !text_equal(name, newest))
            strings_add(&expired, link->key);
    }
    return store_remove(store, &expired);
}

static Error *rotate_file(const Schedule *schedule, const Destination *destination, const Backup *backup,
                          const BackupFile *file, bool expire) {
    const Rotation *rotation = &destination->spec->volume.rotation;
    const char *root = text_or_empty(destination->spec->volume.location.path),
               *suffix = file->name + artifact_stem_length(file->artifact);
    auto_free char *stem = text_slice(file->name, artifact_stem_length(file->artifact));
    auto_free char *original = text_format("%s/%s/%s", root, backup->folder, file->name);
    auto_free char *latest = text_format("%s-latest%s", stem, suffix);
    int64_t wall = backup->time + zone_offset(schedule->spec->time_zone, backup->time);
    const Duration *const lifetimes[LENGTH(PERIODS)] = {&rotation->last, &rotation->daily, &rotation->weekly,
                                                        &rotation->monthly};
    for (size_t i = 0; i < LENGTH(PERIODS); i++) {
        Label stamp = time_format(wall, PERIODS[i].stamp);
        auto_free char *folder = text_format("%s/%s/%s", schedule->namespace, schedule->name, PERIODS[i].folder);
        auto_free char *directory = text_format("%s/%s", root, folder);
        auto_free char *name = text_format("%s-%s%s", stem, stamp.text, suffix);
        TRY(file_make_directories(directory, 0770));
        TRY(place(link, original, directory, name));
        if (rotation->latest == LATEST_LINK_SYMLINK) TRY(place(symlink, name, directory, latest));
        if (rotation->latest == LATEST_LINK_HARDLINK) TRY(place(link, original, directory, latest));
        if (expire)
            TRY(expire_links(destination->store, folder, stem, stamp.text, name, clock_now() - lifetimes[i]->seconds));
    }
    return NULL;
}

Error *rotation_update(const Schedule *schedule, const Destination *destination, const Backup *backup, bool expire) {
    VECTOR_EACH(file, &backup->files) {
        if (file->artifact) TRY(rotate_file(schedule, destination, backup, file, expire));
    }
    return NULL;
}
