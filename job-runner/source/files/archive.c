#include "job-runner/source/files/archive.h"

#include "job-runner/source/files/paths.h"

#include <errno.h>

Error *archive_failure(Archive *archive, ErrorClass class, Reason reason, const char *subject) {
    const char *text = archive_error_string(archive) ? archive_error_string(archive) : "failed";
    errno = archive_errno(archive);
    if (errno == ENOSPC || errno == EDQUOT || errno == EACCES || errno == EPERM || errno == EROFS)
        return with_owner_hint(error_errno("%s: %s", subject, text));
    return error_new_as(class, reason, "%s: %s", subject, text);
}

static la_ssize_t pass_on(Archive *archive, void *context, const void *data, size_t length) {
    (void)archive;
    ArchiveWriter *writer = context;
    if (!writer->error && writer->out) writer->error = sink_write(writer->out, data, length);
    return writer->error ? -1 : (la_ssize_t)length;
}

Error *archive_writer_open(ArchiveWriter *writer, int format, Sink *out) {
    *writer = (ArchiveWriter){.archive = require_memory(archive_write_new()), .out = out};
    archive_write_set_format(writer->archive, format);
    // Names are bytes, whatever the locale.
    if (format != ARCHIVE_FORMAT_ZIP) archive_write_set_options(writer->archive, "hdrcharset=BINARY");
    archive_write_set_bytes_per_block(writer->archive, 64 * KIB);
    archive_write_set_bytes_in_last_block(writer->archive, 1);
    return archive_writer_check(writer, archive_write_open(writer->archive, writer, NULL, pass_on, NULL), "archive");
}

Error *archive_writer_check(ArchiveWriter *writer, int64_t result, const char *subject) {
    if (writer->error) return error_copy(writer->error);
    return result < ARCHIVE_WARN ? archive_failure(writer->archive, ERROR_PERMANENT, REASON_DUMP_FAILED, subject)
                                 : NULL;
}

void archive_writer_free(ArchiveWriter *writer) {
    writer->out = NULL; // freeing writes the archive's end, which a failed one must not get
    if (writer->archive) archive_free(writer->archive);
    error_free(writer->error);
}
