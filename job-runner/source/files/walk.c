// A directory into a tar. What is excluded is never looked at, so it need not be readable.
#include "job-runner/source/files/tar_write.h"

#include "common/base/file.h"
#include "job-runner/source/files/excludes.h"
#include "job-runner/source/files/paths.h"

#include <errno.h>
#include <fcntl.h>

Error *tar_writer_add_tree(TarWriter *self, int directory, const char *name, const char *path,
                           const Strings *excludes) {
    int opened = -1;
    TRY(tar_writer_add(self, directory, name, path, &opened));
    if (opened < 0) return NULL;
    auto_listing DIR *listing = require_memory(fdopendir(opened));
    for (const char *child = NULL; (child = directory_next(listing));) {
        auto_free char *inner = path_join(path, child);
        if (!path_is_never_saved(inner) && !path_is_excluded(excludes, inner))
            TRY(tar_writer_add_tree(self, opened, child, inner, excludes));
    }
    return errno && errno != ENOENT && errno != ESTALE ? error_errno("cannot list %s/%s", self->root, path) : NULL;
}

Error *tar_write_path(const char *path, const Strings *excludes, Fingerprint *fingerprint, Sink *out,
                      FolderFacts *counts) {
    auto_free char *real = realpath(path, NULL);
    struct stat status;
    if (!real || stat(real, &status) != 0) return error_errno("cannot read %s", path);
    auto_free char *root = S_ISDIR(status.st_mode) ? text_copy(real) : file_parent(real);
    auto_tar_writer TarWriter tar = {0};
    TRY(tar_writer_open(&tar, root, fingerprint, out));
    TRY(tar_writer_add_tree(&tar, AT_FDCWD, real, S_ISDIR(status.st_mode) ? "" : basename(real), excludes));
    if (!tar.files) return error_new(REASON_DUMP_FAILED, "%s is a socket, or has just vanished", path);
    return tar_writer_close(&tar, counts);
}

Error *tar_write(const char *root, const Strings *excludes, Sink *out, FolderFacts *counts) {
    return tar_write_path(root, excludes, NULL, out, counts);
}
