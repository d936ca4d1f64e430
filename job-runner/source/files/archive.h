// libarchive, tied to sinks and errors.
#pragma once

#include "job-runner/source/source.h"

#include <archive.h>
#include <archive_entry.h>

typedef struct archive Archive;
typedef struct archive_entry ArchiveEntry;
DEFINE_CLEANUP(Archive, archive_free)
DEFINE_CLEANUP(ArchiveEntry, archive_entry_free)
#define auto_archive CLEANUP(archive_free_at)

Error *archive_failure(Archive *archive, ErrorClass class, Reason reason, const char *subject) MUST_USE;

typedef struct {
    Archive *archive;
    Sink *out;
    Error *error; // of `out`
} ArchiveWriter;
Error *archive_writer_open(ArchiveWriter *writer, int format, Sink *out) MUST_USE; // does not finish `out`
// Turns the result of a call on the writer into an error.
Error *archive_writer_check(ArchiveWriter *writer, int64_t result, const char *subject) MUST_USE;
void archive_writer_free(ArchiveWriter *writer); // without archive_write_close, the archive is left with no end

// Writes a directory's content, or a single file, as a tar. Sets `files` and `bytes` in `counts`.
// That and `excludes` are optional.
Error *tar_write(const char *root, const Strings *excludes, Sink *out, FolderFacts *counts) MUST_USE;

typedef struct {
    const char *directory; // where to unpack; NULL only reads
    int64_t files, bytes;  // results
} TarReading;
// For reader_sink. Nothing is written outside the directory, and files there that the tar lacks are left alone.
Error *tar_read(int descriptor, void *reading) MUST_USE;
