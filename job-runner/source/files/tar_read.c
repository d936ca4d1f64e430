#include "job-runner/source/files/archive.h"

#include "common/base/cancel.h"
#include "job-runner/report/progress.h"

#include <fcntl.h>
#include <unistd.h>

#define BAD_TAR(archive) archive_failure(archive, ERROR_CORRUPT, REASON_VERIFICATION_FAILED, "the tar")

// libarchive restores the times of the directories that it creates, but not of those that were there and get new files.
typedef struct {
    char *path;
    struct timespec modified;
} DirectoryTime;
typedef VECTOR(DirectoryTime) DirectoryTimes;

static void apply_times(DirectoryTimes *times) {
    VECTOR_EACH(time, times) {
        utimensat(AT_FDCWD, time->path, (struct timespec[]){{.tv_nsec = UTIME_OMIT}, time->modified},
                  AT_SYMLINK_NOFOLLOW);
        free(time->path);
    }
    free(times->items);
}

static Error *check_path(const char *path) {
    auto_free char *bounded = text_format("/%s/", path ? path : "");
    if (path && *path && *path != '/' && !strstr(bounded, "/../")) return NULL;
    return FAIL(REASON_UNSAFE_ARCHIVE, "Holdfast writes no such name: someone else has written to the store.",
                "the tar holds a path that leads outside: %s", path ? path : "");
}

// libarchive refuses any path through a symbolic link, which is why `root` must hold none itself.
static void move_under(const char *root, ArchiveEntry *entry) {
    auto_free char *path = text_format("%s/%s", root, archive_entry_pathname(entry));
    auto_free char *link =
        archive_entry_hardlink(entry) ? text_format("%s/%s", root, archive_entry_hardlink(entry)) : NULL;
    archive_entry_copy_pathname(entry, path);
    if (link) archive_entry_copy_hardlink(entry, link);
}

// `disk` is NULL to read only.
static Error *copy_content(Archive *tar, Archive *disk, const char *path) {
    for (;;) {
        const void *block = NULL;
        size_t length = 0;
        la_int64_t offset = 0;
        int result = archive_read_data_block(tar, &block, &length, &offset);
        if (result == ARCHIVE_EOF) return NULL;
        if (result < ARCHIVE_WARN) return BAD_TAR(tar);
        if (disk && archive_write_data_block(disk, block, length, offset) < ARCHIVE_OK)
            return archive_failure(disk, ERROR_PERMANENT, REASON_RESTORE_FAILED, path);
    }
}

static Error *unpack_entry(Archive *tar, Archive *disk, const char *root, ArchiveEntry *entry, DirectoryTimes *times) {
    bool is_root = text_equal(archive_entry_pathname(entry), "./"),
         device = archive_entry_filetype(entry) == AE_IFCHR || archive_entry_filetype(entry) == AE_IFBLK;
    if (device) progress_warn("the device file %s is not restored", archive_entry_pathname(entry));
    if (device) return NULL;
    if (geteuid() != 0 && !is_root && archive_entry_uid(entry) != geteuid())
        progress_warn("files of uid %lld now belong to uid %u, since only root can give files away",
                      (long long)archive_entry_uid(entry), geteuid());
    move_under(root, entry);
    const char *path = archive_entry_pathname(entry);
    // The root may be a mount point that is not ours to change.
    if (archive_write_header(disk, entry) < ARCHIVE_WARN)
        return is_root ? NULL : archive_failure(disk, ERROR_PERMANENT, REASON_RESTORE_FAILED, path);
    if (archive_entry_filetype(entry) == AE_IFDIR) // with no final slash, which would follow a link
        *VECTOR_ADD(times) = (DirectoryTime){text_slice(path, strlen(path) - text_ends_with(path, "/")),
                                             {archive_entry_mtime(entry), archive_entry_mtime_nsec(entry)}};
    TRY(copy_content(tar, disk, path));
    return archive_write_finish_entry(disk) < ARCHIVE_WARN && !is_root
               ? archive_failure(disk, ERROR_PERMANENT, REASON_RESTORE_FAILED, path)
               : NULL;
}

Error *tar_read(int descriptor, void *reading) {
    TarReading *self = reading;
    auto_free char *root = self->directory ? realpath(self->directory, NULL) : NULL;
    if (self->directory && !root) return error_errno("cannot open %s", self->directory);
    auto_archive Archive *tar = require_memory(archive_read_new());
    auto_archive Archive *disk = require_memory(archive_write_disk_new());
    archive_read_support_format_tar(tar);
    archive_write_disk_set_options(disk, ARCHIVE_EXTRACT_PERM | ARCHIVE_EXTRACT_TIME | ARCHIVE_EXTRACT_XATTR |
                                             ARCHIVE_EXTRACT_ACL | ARCHIVE_EXTRACT_SECURE_SYMLINKS |
                                             ARCHIVE_EXTRACT_SECURE_NODOTDOT |
                                             (geteuid() == 0 ? ARCHIVE_EXTRACT_OWNER : 0));
    if (archive_read_open_fd(tar, descriptor, 64 * KIB) != ARCHIVE_OK) return BAD_TAR(tar);
    CLEANUP(apply_times) DirectoryTimes times = {0};
    ArchiveEntry *entry = NULL;
    for (int result = 0; (result = archive_read_next_header(tar, &entry)) != ARCHIVE_EOF;) {
        if (result != ARCHIVE_OK && result != ARCHIVE_WARN) return BAD_TAR(tar);
        TRY(cancel_check());
        TRY(check_path(archive_entry_pathname(entry)));
        if (archive_entry_hardlink(entry)) TRY(check_path(archive_entry_hardlink(entry)));
        self->files++;
        self->bytes += archive_entry_size(entry);
        TRY(root ? unpack_entry(tar, disk, root, entry, &times) : copy_content(tar, NULL, NULL));
    }
    if (archive_write_close(disk) < ARCHIVE_WARN)
        return archive_failure(disk, ERROR_PERMANENT, REASON_RESTORE_FAILED, "the directories' modes");
    auto_close int directory = root ? open(root, O_RDONLY | O_DIRECTORY | O_CLOEXEC) : -1;
    return directory >= 0 && syncfs(directory) != 0 ? error_errno("cannot sync %s", root) : NULL;
}
