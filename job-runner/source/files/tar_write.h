// Files into a tar, one at a time.
#pragma once

#include "job-runner/source/files/archive.h"
#include "job-runner/source/files/digest.h"

typedef struct {
    char *root; // the directory that the paths are in, for messages
    ArchiveWriter writer;
    Archive *disk;
    struct archive_entry_linkresolver *links;
    TreeDigest tree;
    uint8_t *buffer;
    int64_t files, bytes;
    int64_t unsteady; // files that were written to while they were read
} TarWriter;

Error *tar_writer_open(TarWriter *tar, const char *root, Fingerprint *fingerprint, Sink *out) MUST_USE;
// Adds `name` in `directory` as the inner path `path`. One that has vanished, or is a socket, is passed over. For a
// directory, `*opened` gets a descriptor.
Error *tar_writer_add(TarWriter *tar, int directory, const char *name, const char *path, int *opened) MUST_USE;
// The same, with all that it holds but for `excludes`, which is optional.
Error *tar_writer_add_tree(TarWriter *tar, int directory, const char *name, const char *path,
                           const Strings *excludes) MUST_USE;
Error *tar_writer_add_empty(TarWriter *tar, const char *path) MUST_USE; // a file that is not on the disk
Error *tar_writer_close(TarWriter *tar, FolderFacts *counts) MUST_USE;  // see tar_write
void tar_writer_free(TarWriter *tar);
#define auto_tar_writer CLEANUP(tar_writer_free)

// tar_write, which also fills in `fingerprint` if there is one.
Error *tar_write_path(const char *path, const Strings *excludes, Fingerprint *fingerprint, Sink *out,
                      FolderFacts *counts) MUST_USE;
