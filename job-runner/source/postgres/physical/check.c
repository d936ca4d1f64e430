#include "job-runner/source/postgres/physical/physical.h"

#include "common/base/encoding.h"
#include "job-runner/source/postgres/physical/tar.h"
#include "job-runner/stream/crc32c.h"
#include "job-runner/stream/crc64.h"

#include <endian.h>

enum { LINE_LIMIT = 4096 };
#define DIFFERS(...) \
    FAIL(REASON_VERIFICATION_FAILED, "The base backup is not what the server sent. Do not rely on it.", __VA_ARGS__)

// The manifest comes last, so each file is remembered, in few bytes.
typedef struct {
    uint64_t name; // its hash
    int64_t size;
    uint32_t crc;
    bool listed;
} SeenFile;

typedef struct {
    Sink sink;
    TarParser parser;
    WalBase base;
    VECTOR(SeenFile) files;
    uint32_t crc;
    Lsn wal_until; // the segments come in order
    bool in_manifest, has_manifest;
    Buffer line;
} Check;

static int compare_names(const void *a, const void *b) {
    uint64_t first = ((const SeenFile *)a)->name, second = ((const SeenFile *)b)->name;
    return (first > second) - (first < second);
}

// A name that is not UTF-8 is given in hexadecimal.
static Buffer path_in(const Json *entry) {
    Buffer path = {0};
    buffer_add(&path, json_text(entry, "Path"));
    for (const char *hex = json_text(entry, "Encoded-Path"); hex[0] && hex[1]; hex += 2)
        buffer_append(&path, &(uint8_t){(uint8_t)strtoul((char[]){hex[0], hex[1], 0}, NULL, 16)}, 1);
    return path;
}

// The server writes each file's entry on a line of its own.
static Error *check_line(Check *self) {
    char *line = self->line.data;
    if (!text_starts_with(line, "{ \"Path\"") && !text_starts_with(line, "{ \"Encoded-Path\"")) return NULL;
    if (text_ends_with(line, ",")) line[self->line.length - 1] = '\0';
    auto_json Json *entry = json_parse(line);
    auto_buffer Buffer path = path_in(entry);
    SeenFile wanted = {.name = crc64_ecma(0, path.data, path.length)};
    SeenFile *file =
        self->files.count ? bsearch(&wanted, self->files.items, self->files.count, sizeof wanted, compare_names) : NULL;
    if (!file) return DIFFERS("\"%s\" is in the server's manifest, and not in the backup", path.data);
    file->listed = true;
    if (file->size != json_integer(entry, "Size"))
        return DIFFERS("\"%s\" has another size than the server's manifest says", path.data);
    char checksum[2 * sizeof file->crc + 1];
    hex_encode((const uint8_t *)&(uint32_t){htole32(file->crc)}, sizeof file->crc, checksum);
    if (json_is(entry, "Checksum", checksum)) return NULL;
    return DIFFERS("\"%s\" has another checksum than the server's manifest says", path.data);
}

static Error *read_manifest(Check *self, const uint8_t *data, size_t length) {
    for (size_t taken = 0; length; data += taken, length -= taken) {
        const uint8_t *end = memchr(data, '\n', length);
        taken = end ? (size_t)(end - data) + 1 : length;
        buffer_append(&self->line, data, taken - (end != NULL));
        if (self->line.length > LINE_LIMIT) return DIFFERS("the server's manifest has a line that is too long");
        if (!end) break;
        TRY(check_line(self));
        buffer_drop(&self->line, self->line.length);
    }
    return NULL;
}

static Error *begin_member(void *context, const TarMember *member) {
    Check *self = context;
    self->crc = 0;
    self->in_manifest = text_equal(member->name, SERVER_MANIFEST_FILE);
    self->has_manifest |= self->in_manifest;
    if (self->in_manifest && self->files.count)
        qsort(self->files.items, self->files.count, sizeof(SeenFile), compare_names);
    return NULL;
}

static Error *take_data(void *context, const uint8_t *data, size_t length) {
    Check *self = context;
    if (self->in_manifest) return read_manifest(self, data, length);
    self->crc = crc32c(self->crc, data, length);
    return NULL;
}

static Error *end_member(void *context, const TarMember *member) {
    Check *self = context;
    if (member->type != TAR_FILE || self->in_manifest) return NULL;
    Lsn start = 0;
    int64_t size = self->base.segment_size;
    // The manifest names every file but the segments.
    bool is_segment = text_starts_with(member->name, "pg_wal/") &&
                      segment_name_parse(member->name + strlen("pg_wal/"), size, &(Timeline){0}, &start);
    if (!is_segment)
        *VECTOR_ADD(&self->files) = (SeenFile){
            .name = crc64_ecma(0, member->name, strlen(member->name)), .size = member->size, .crc = self->crc};
    else if (start == self->wal_until && member->size == size)
        self->wal_until += (uint64_t)size;
    return NULL;
}

static Error *check_write(Sink *sink, const uint8_t *data, size_t length) {
    TRY(tar_parse(&((Check *)sink)->parser, data, length));
    return sink_write(sink->next, data, length);
}

static Error *check_finish(Sink *sink) {
    const Check *self = (Check *)sink;
    TRY(tar_check_end(&self->parser));
    if (!self->has_manifest) return DIFFERS("the backup lacks the server's manifest");
    VECTOR_EACH(file, &self->files) {
        if (!file->listed) return DIFFERS("the backup holds a file that the server's manifest lacks");
    }
    if (self->wal_until >= self->base.stop) return NULL;
    return DIFFERS("the backup lacks the WAL segment %s",
                   segment_name(self->base.timeline, self->wal_until, self->base.segment_size).text);
}

static void check_release(Sink *sink) {
    free(((Check *)sink)->files.items);
    buffer_free(&((Check *)sink)->line);
}

Error *base_backup_open_check(const ManifestEntry *artifact, Sink **sink) {
    static const TarVisitor VISITOR = {.begin = begin_member, .data = take_data, .end = end_member};
    WalBase base = {0};
    TRY(wal_base_read(artifact, &base));
    Check *self = NEW(Check);
    *self = (Check){.sink = {.write = check_write, .finish = check_finish, .release = check_release, .next = *sink},
                    .parser = {.visitor = &VISITOR, .context = self},
                    .base = base,
                    .wal_until = lsn_round_down(base.start, base.segment_size)};
    *sink = &self->sink;
    return NULL;
}
