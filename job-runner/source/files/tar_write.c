#include "job-runner/source/files/tar_write.h"

#include "common/base/cancel.h"
#include "common/base/lock.h"
#include "job-runner/report/progress.h"
#include "job-runner/source/files/paths.h"
#include "job-runner/source/files/sqlite_locks.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <unistd.h>

enum { BUFFER_SIZE = 128 * 1024, SECTOR_SIZE = 512, EXTENT_LIMIT = 20000 };

Error *tar_writer_open(TarWriter *self, const char *root, Fingerprint *fingerprint, Sink *out) {
    *self = (TarWriter){.root = text_copy(root),
                        .disk = require_memory(archive_read_disk_new()),
                        .links = require_memory(archive_entry_linkresolver_new()),
                        .tree = {.fingerprint = fingerprint},
                        .buffer = allocate(BUFFER_SIZE)};
    archive_entry_linkresolver_set_strategy(self->links, ARCHIVE_FORMAT_TAR_PAX_INTERCHANGE);
    // Its own search for holes syncs every file.
    archive_read_disk_set_behavior(self->disk, ARCHIVE_READDISK_NO_FFLAGS | ARCHIVE_READDISK_NO_SPARSE);
    return archive_writer_open(&self->writer, ARCHIVE_FORMAT_TAR_PAX_INTERCHANGE, out);
}

void tar_writer_free(TarWriter *self) {
    archive_writer_free(&self->writer);
    archive_free(self->disk);
    archive_entry_linkresolver_free(self->links);
    tree_digest_finish(&self->tree);
    free(self->buffer);
    free(self->root);
}

static Error *write_data(TarWriter *self, const void *data, int64_t length, const char *name) {
    TRY(cancel_check());
    return archive_writer_check(&self->writer, archive_write_data(self->writer.archive, data, (size_t)length), name);
}

// The writer drops the zeros of holes that the entry lists.
static Error *write_zeros(TarWriter *self, int64_t count, const char *name) {
    static const char ZEROS[64 * 1024];
    for (; count > 0; count -= (int64_t)sizeof ZEROS) TRY(write_data(self, ZEROS, smaller(count, sizeof ZEROS), name));
    return NULL;
}

static void find_holes(ArchiveEntry *entry, int file, int64_t size) {
    off_t end = 0;
    for (int extents = 1; end < size; extents++) {
        off_t start = lseek(file, end, SEEK_DATA);
        if (start < 0 && errno != ENXIO) return archive_entry_sparse_clear(entry);
        if (start < 0 || start >= size) break;
        end = extents < EXTENT_LIMIT ? lseek(file, start, SEEK_HOLE) : size;
        end = end > start ? smaller(end, size) : size;
        archive_entry_sparse_add_entry(entry, start, end - start);
    }
    if (!end) archive_entry_sparse_add_entry(entry, 0, 0);
}

static Error *write_content(TarWriter *self, ArchiveEntry *entry, int file, const char *name, ContentDigest *digest) {
    int64_t size = archive_entry_size(entry), written = 0;
    la_int64_t start = 0, length = size;
    bool sparse = archive_entry_sparse_reset(entry) > 0;
    for (bool more = true; more; more = sparse) {
        if (sparse && archive_entry_sparse_next(entry, &start, &length) != ARCHIVE_OK) break;
        TRY(write_zeros(self, start - written, name));
        for (written = start; written < start + length;) {
            ssize_t count = pread(file, self->buffer, (size_t)smaller(start + length - written, BUFFER_SIZE), written);
            if (count < 0 && errno != ESTALE) return error_errno("cannot read %s", name);
            if (count <= 0) {
                progress_warn("%s shrank while it was read, and is filled up with zeros", name);
                return write_zeros(self, size - written, name);
            }
            if (self->tree.fingerprint) content_feed(digest, written, self->buffer, (size_t)count);
            TRY(write_data(self, self->buffer, count, name));
            written += count;
        }
    }
    return write_zeros(self, size - written, name);
}

// `file` is -1 for what has no content.
static Error *write_entry(TarWriter *self, ArchiveEntry *entry, int file, const char *path, const char *name) {
    archive_entry_copy_pathname(entry, *path ? path : ".");
    if (archive_entry_filetype(entry) != AE_IFREG) archive_entry_set_size(entry, 0);
    archive_entry_linkify(self->links, &entry, &(ArchiveEntry *){0});
    int64_t size = archive_entry_size(entry);
    if (!size) archive_entry_sparse_clear(entry);
    TRY(archive_writer_check(&self->writer, archive_write_header(self->writer.archive, entry), name));
    self->files++;
    self->bytes += size;
    auto_content ContentDigest digest = {0};
    if (size) TRY(write_content(self, entry, file, name, &digest));
    if (self->tree.fingerprint) tree_digest_add(&self->tree, path, entry, content_finish(&digest).text);
    return NULL;
}

// Takes errno. What the name stood for may also have made way for something of another kind.
static Error *unless_vanished(const char *name) {
    bool vanished = errno == ENOENT || errno == ESTALE || errno == ELOOP || errno == ENOTDIR || errno == EINVAL;
    return vanished ? NULL : with_owner_hint(error_errno("cannot read %s", name));
}

static int open_untraced(int directory, const char *name) {
    int flags = O_RDONLY | O_NOFOLLOW | O_NONBLOCK | O_NOCTTY | O_CLOEXEC;
    int file = openat(directory, name, flags | O_NOATIME);
    return file < 0 && errno == EPERM ? openat(directory, name, flags) : file;
}

static void close_beside_sqlite(int *file) {
    LOCK(&sqlite_copying);
    close_at(file);
}

Error *tar_writer_add(TarWriter *self, int directory, const char *name, const char *path, int *opened) {
    TRY(cancel_check());
    auto_free char *whole = path_join(self->root, path);
    struct stat status, after;
    if (fstatat(directory, name, &status, AT_SYMLINK_NOFOLLOW) != 0) return unless_vanished(whole);
    if (S_ISSOCK(status.st_mode)) return NULL;
    CLEANUP(archive_entry_free_at) ArchiveEntry *entry = require_memory(archive_entry_new());
    if (S_ISLNK(status.st_mode)) {
        auto_free char *aim = allocate(PATH_MAX + 1);
        if (readlinkat(directory, name, aim, PATH_MAX) < 0) return unless_vanished(whole);
        archive_entry_copy_symlink(entry, aim);
    }
    if (!S_ISREG(status.st_mode) && !S_ISDIR(status.st_mode)) {
        archive_entry_copy_stat(entry, &status);
        return write_entry(self, entry, -1, path, whole);
    }
    CLEANUP(close_beside_sqlite) int file = open_untraced(directory, name);
    if (file < 0 || fstat(file, &status) != 0) return unless_vanished(whole);
    archive_entry_copy_pathname(entry, whole);
    if (archive_read_disk_entry_from_file(self->disk, entry, file, &status) < ARCHIVE_WARN)
        return archive_failure(self->disk, ERROR_TRANSIENT, REASON_DUMP_FAILED, whole);
    if (S_ISREG(status.st_mode) && status.st_blocks * SECTOR_SIZE < status.st_size)
        find_holes(entry, file, status.st_size);
    TRY(write_entry(self, entry, file, path, whole));
    if (S_ISDIR(status.st_mode) && opened) {
        *opened = file;
        file = -1;
    } else if (S_ISREG(status.st_mode) && fstat(file, &after) == 0) {
        self->unsteady += memcmp(&status.st_mtim, &after.st_mtim, sizeof after.st_mtim) != 0;
    }
    return NULL;
}

Error *tar_writer_add_empty(TarWriter *self, const char *path) {
    CLEANUP(archive_entry_free_at) ArchiveEntry *entry = require_memory(archive_entry_new());
    archive_entry_set_mode(entry, AE_IFREG | 0600);
    archive_entry_set_nlink(entry, 1);
    return write_entry(self, entry, -1, path, path);
}

Error *tar_writer_close(TarWriter *self, FolderFacts *counts) {
    if (counts) RECORD_SET(counts, files, self->files);
    if (counts) RECORD_SET(counts, bytes, self->bytes);
    tree_digest_finish(&self->tree);
    if (self->tree.fingerprint && self->unsteady)
        fingerprint_note_omission(self->tree.fingerprint,
                                  "whether %lld files that were written to while they were read are of one moment",
                                  (long long)self->unsteady);
    return archive_writer_check(&self->writer, archive_write_close(self->writer.archive), self->root);
}
