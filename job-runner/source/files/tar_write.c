#include "job-runner/source/files/archive.h"

#include "common/base/cancel.h"
#include "job-runner/report/progress.h"

#include <errno.h>
#include <sys/stat.h>

typedef struct {
    char *root;
    size_t hidden; // the length of the part of each path that stays out of the tar
    ArchiveWriter writer;
    Archive *disk, *excludes;
    struct archive_entry_linkresolver *links;
    int64_t files, bytes;
} Walk;

static void walk_free(Walk *walk) {
    archive_writer_free(&walk->writer);
    archive_free(walk->disk);
    archive_match_free(walk->excludes);
    archive_entry_linkresolver_free(walk->links);
    free(walk->root);
}

static Error *write_zeros(Walk *walk, int64_t count, const char *path) {
    static const char ZEROS[64 * 1024];
    for (; count > 0; count -= (int64_t)sizeof ZEROS) {
        TRY(cancel_check());
        TRY(archive_writer_check(&walk->writer,
                                 archive_write_data(walk->writer.archive, ZEROS, (size_t)smaller(count, sizeof ZEROS)),
                                 path));
    }
    return NULL;
}

// The writer drops the zeros of holes that the entry lists.
static Error *copy_content(Walk *walk, const char *path, int64_t size) {
    for (int64_t written = 0;;) {
        const void *block = NULL;
        size_t length = 0;
        la_int64_t offset = 0;
        int result = archive_read_data_block(walk->disk, &block, &length, &offset);
        if (result == ARCHIVE_EOF) return write_zeros(walk, size - written, path);
        if (result < ARCHIVE_WARN && archive_errno(walk->disk) == ENOENT) {
            progress_warn("%s vanished while it was read, and is stored as zeros", path);
            return write_zeros(walk, size - written, path);
        }
        if (result < ARCHIVE_WARN) return archive_failure(walk->disk, ERROR_TRANSIENT, "DumpFailed", path);
        TRY(write_zeros(walk, offset - written, path));
        TRY(archive_writer_check(&walk->writer, archive_write_data(walk->writer.archive, block, length), path));
        written = offset + (int64_t)length;
    }
}

static Error *add_entry(Walk *walk, ArchiveEntry *entry) {
    auto_free char *path = text_copy(archive_entry_pathname(entry));
    archive_entry_copy_pathname(entry, strlen(path) > walk->hidden ? path + walk->hidden : ".");
    bool is_root = strlen(path) == strlen(walk->root);
    if (archive_entry_filetype(entry) == AE_IFSOCK || text_equal(archive_entry_pathname(entry), "lost+found") ||
        (!is_root && archive_match_path_excluded(walk->excludes, entry)))
        return NULL;
    if (archive_read_disk_can_descend(walk->disk)) archive_read_disk_descend(walk->disk);
    if (archive_entry_filetype(entry) != AE_IFREG) archive_entry_set_size(entry, 0);
    ArchiveEntry *spare = NULL;
    archive_entry_linkify(walk->links, &entry, &spare);
    int64_t size = archive_entry_size(entry);
    TRY(archive_writer_check(&walk->writer, archive_write_header(walk->writer.archive, entry), path));
    walk->files++;
    walk->bytes += size;
    if (!size) return NULL;
    TRY(copy_content(walk, path, size));
    struct stat now;
    if (lstat(path, &now) == 0 && now.st_size < size)
        progress_warn("%s shrank while it was read, and is filled up with zeros", path);
    return NULL;
}

Error *tar_write(const char *root, const Json *excludes, Sink *out, Json *counts) {
    CLEANUP(walk_free)
    Walk walk = {.root = realpath(root, NULL),
                 .disk = require_memory(archive_read_disk_new()),
                 .excludes = require_memory(archive_match_new()),
                 .links = require_memory(archive_entry_linkresolver_new())};
    struct stat status;
    if (!walk.root || stat(walk.root, &status) != 0) return error_errno("cannot read %s", root);
    walk.hidden = S_ISDIR(status.st_mode) ? strlen(walk.root) + !text_equal(walk.root, "/")
                                          : (size_t)(basename(walk.root) - walk.root);
    JSON_EACH(pattern, excludes) {
        archive_match_exclude_pattern(walk.excludes, json_text(pattern, ""));
    }
    archive_entry_linkresolver_set_strategy(walk.links, ARCHIVE_FORMAT_TAR_PAX_INTERCHANGE);
    archive_read_disk_set_symlink_physical(walk.disk);
    archive_read_disk_set_behavior(walk.disk, ARCHIVE_READDISK_NO_FFLAGS);
    TRY(archive_writer_open(&walk.writer, ARCHIVE_FORMAT_TAR_PAX_INTERCHANGE, out));
    if (archive_read_disk_open(walk.disk, walk.root) != ARCHIVE_OK)
        return archive_failure(walk.disk, ERROR_TRANSIENT, "DumpFailed", root);
    CLEANUP(archive_entry_free_at) ArchiveEntry *entry = require_memory(archive_entry_new());
    for (int result = 0; (result = archive_read_next_header2(walk.disk, entry)) != ARCHIVE_EOF;) {
        TRY(cancel_check());
        if (result == ARCHIVE_FAILED && archive_errno(walk.disk) == ENOENT)
            continue; // deleted since its directory was read
        if (result < ARCHIVE_WARN) return archive_failure(walk.disk, ERROR_TRANSIENT, "DumpFailed", root);
        TRY(add_entry(&walk, entry));
    }
    if (counts) json_set_integer(counts, "files", walk.files);
    if (counts) json_set_integer(counts, "bytes", walk.bytes);
    return archive_writer_check(&walk.writer, archive_write_close(walk.writer.archive), root);
}
