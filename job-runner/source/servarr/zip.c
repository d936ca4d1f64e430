#include "job-runner/source/servarr/zip.h"

#include "common/base/clock.h"
#include "common/base/xml.h"

#include <unistd.h>

#define BAD_ZIP(archive) archive_failure(archive, ERROR_CORRUPT, REASON_VERIFICATION_FAILED, "the zip")

typedef Error *(*Visitor)(Archive *zip, const char *name, void *context);

static Error *visit_entries(int file, Visitor visit, void *context) {
    auto_archive Archive *zip = require_memory(archive_read_new());
    archive_read_support_format_zip_seekable(zip); // this one needs the directory at the end, so it notices a cut
    lseek(file, 0, SEEK_SET);
    if (archive_read_open_fd(zip, file, 64 * KIB) != ARCHIVE_OK) return BAD_ZIP(zip);
    ArchiveEntry *entry = NULL;
    for (int result = 0; (result = archive_read_next_header(zip, &entry)) != ARCHIVE_EOF;) {
        if (result < ARCHIVE_WARN || !archive_entry_pathname(entry)) return BAD_ZIP(zip);
        if (archive_entry_filetype(entry) == AE_IFREG) TRY(visit(zip, archive_entry_pathname(entry), context));
    }
    return NULL;
}

static Error *copy_content(Archive *zip, Sink *out) {
    char block[64 * 1024];
    for (la_ssize_t length = 0; (length = archive_read_data(zip, block, sizeof block));) {
        if (length < 0) return BAD_ZIP(zip);
        TRY(sink_write(out, block, (size_t)length));
    }
    return NULL;
}

static Error *read_all_keeping_config(Archive *zip, const char *name, void *config) {
    return copy_content(zip, text_equal(name, "config.xml") ? config : NULL);
}

Error *zip_inspect(int file, Json **config) {
    auto_buffer Buffer text = {0};
    auto_sink Sink *sink = buffer_sink(&text, MIB);
    TRY(visit_entries(file, read_all_keeping_config, sink));
    auto_json Json *document = xml_parse(buffer_text(&text), text.length);
    *config = json_copy(json_get(document, "Config"));
    return *config ? NULL : error_new(REASON_VERIFICATION_FAILED, "the zip holds no readable config.xml");
}

typedef struct {
    Sink sink;
    ArchiveWriter *writer;
} EntrySink;

static Error *entry_write(Sink *sink, const uint8_t *data, size_t length) {
    ArchiveWriter *writer = ((EntrySink *)sink)->writer;
    return archive_writer_check(writer, archive_write_data(writer->archive, data, length), "the zip");
}

Error *zip_add_entry(ArchiveWriter *writer, const char *name, Sink **sink) {
    CLEANUP(archive_entry_free_at) ArchiveEntry *entry = require_memory(archive_entry_new());
    archive_entry_copy_pathname(entry, name);
    archive_entry_set_mode(entry, AE_IFREG | 0600);
    archive_entry_set_mtime(entry, clock_now(), 0);
    TRY(archive_writer_check(writer, archive_write_header(writer->archive, entry), name));
    EntrySink *self = NEW(EntrySink);
    *self = (EntrySink){{.write = entry_write}, writer};
    *sink = &self->sink;
    return NULL;
}

static Error *copy_entry(Archive *zip, const char *name, void *writer) {
    auto_sink Sink *sink = NULL;
    TRY(zip_add_entry(writer, name, &sink));
    return copy_content(zip, sink);
}

Error *zip_copy_entries(int file, ArchiveWriter *writer) {
    return visit_entries(file, copy_entry, writer);
}

typedef struct {
    const char *name;
    Sink *out;
    bool found;
} Search;

static Error *take_if_wanted(Archive *zip, const char *name, void *context) {
    Search *search = context;
    if (search->found || !text_equal(name, search->name)) return NULL;
    search->found = true;
    return search->out ? copy_content(zip, search->out) : NULL;
}

Error *zip_has_entry(int file, const char *name, bool *found) {
    Search search = {.name = name};
    TRY(visit_entries(file, take_if_wanted, &search));
    *found = search.found;
    return NULL;
}

Error *zip_extract(int file, const char *name, Sink *out) {
    return visit_entries(file, take_if_wanted, &(Search){.name = name, .out = out});
}
