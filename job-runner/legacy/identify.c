#include "job-runner/legacy/identify.h"

#include "common/base/encoding.h"
#include "common/spec/cel.h"
#include "common/types/generated/manifest.h"
#include "job-runner/legacy/unwrap.h"
#include "job-runner/source/postgres/postgres.h"

#define HEAD_SIZE (4 * MIB) // a MongoDB archive lists its collections first
enum { BANNER_SIZE = 512, TAR_MAGIC_OFFSET = 257, LINE_LIMIT = 4096, LENGTH_SIZE = 4, ROLE_LIMIT = 1000 };

// Reads the start of each line of SQL, outside the rows of a COPY.
typedef struct {
    Sink sink;
    ManifestEntry *entry;
    Buffer line;
    bool in_rows;
} Scanner;

// Moves past a name as pg_dump quotes it.
static char *read_identifier(const char **text) {
    const char *at = *text;
    if (*at != '"') {
        *text += strcspn(at, " ,;");
        return text_slice(at, (size_t)(*text - at));
    }
    Buffer name = {0};

    for (at++; *at && (*at != '"' || *++at == '"'); at++) buffer_append(&name, at, 1);
    *text = at;
    return buffer_take(&name);
}

// A scratch server must have the roles that the SQL names. One too many does no harm.
static void note_roles(Scanner *self, const char *line) {
    static const char *const LEAD_INS[] = {" TO ", " FROM ", " FOR ROLE "};
    if (!pattern_matches("^(ALTER .* OWNER TO |ALTER DEFAULT PRIVILEGES |GRANT |REVOKE |CREATE POLICY )", line)) return;
    Strings *roles = &self->entry->old.named_roles;
    for (size_t i = 0; i < LENGTH(LEAD_INS); i++) {
        const char *at = strstr(line, LEAD_INS[i]);
        for (size_t skip = strlen(LEAD_INS[i]); at && roles->count < ROLE_LIMIT; skip = strlen(", ")) {
            at += skip;
            auto_free char *name = read_identifier(&at);
            if (!pattern_matches("^(PUBLIC|public|none|pg_.*)?$", name) && !strings_contain(roles, name))
                strings_add(roles, name);
            if (!text_starts_with(at, ", ")) at = NULL;
        }
    }
}

static void judge_line(Scanner *self, const char *line) {
    static const char BEFORE_NAME[] = "-- Database \"", AFTER_NAME[] = "\" dump";
    if (self->in_rows || text_starts_with(line, "COPY ")) {
        self->in_rows = self->in_rows ? !text_equal(line, "\\.")
                                      : text_ends_with(line, "FROM stdin;") || strlen(line) == LINE_LIMIT;
    } else if (!text_equal(self->entry->format, FORMAT_CLUSTER)) {
        note_roles(self, line);
        // It would write to the database that it names, whatever the target.
        if (text_starts_with(line, "CREATE DATABASE ")) {
            self->entry->origin.engine = ENGINE_UNSET;
            text_set(&self->entry->old.unloadable_kind, "SQL that creates its own database");
        }
    } else if (text_starts_with(line, BEFORE_NAME) && text_ends_with(line + strlen(BEFORE_NAME), AFTER_NAME)) {
        auto_free char *name =
            text_slice(line + strlen(BEFORE_NAME), strlen(line) - strlen(BEFORE_NAME) - strlen(AFTER_NAME));
        if (!text_equal(name, "template1")) strings_add(&self->entry->facts.database_names, name);
    }
}

static Error *scan(Sink *sink, const uint8_t *data, size_t length) {
    Scanner *self = (Scanner *)sink;
    for (const uint8_t *start = data, *end = NULL; start < data + length; start = end + 1) {
        end = memchr(start, '\n', (size_t)(data + length - start));
        buffer_append(&self->line, start,
                      (size_t)smaller((end ? end : data + length) - start, LINE_LIMIT - (int64_t)self->line.length));
        if (!end) break;
        judge_line(self, buffer_text(&self->line));
        buffer_drop(&self->line, self->line.length);
    }
    return sink_write(sink->next, data, length);
}

static void scanner_release(Sink *sink) {
    buffer_free(&((Scanner *)sink)->line);
}

static Sink *scanning_sink(ManifestEntry *entry, Sink *next) {
    Scanner *self = NEW(Scanner);
    *self = (Scanner){.sink = {.write = scan, .release = scanner_release, .next = next}, .entry = entry};
    return &self->sink;
}

// After the magic number come BSON documents, one for each collection, up to a length of -1.
static Error *read_archive_prelude(const Buffer *head, Strings *databases) {
    static const char FIELD[] = "\002db";
    for (size_t position = LENGTH_SIZE; position + LENGTH_SIZE <= head->length;) {
        const uint8_t *document = (const uint8_t *)head->data + position;
        size_t length = little_endian_32(document);
        if (length == UINT32_MAX) return NULL;
        if (length <= LENGTH_SIZE || length > head->length - position) break;
        const char *first = (const char *)document + LENGTH_SIZE;
        const char *name = length > sizeof FIELD + 2 * (size_t)LENGTH_SIZE && text_equal(first, FIELD)
                               ? first + sizeof FIELD + LENGTH_SIZE
                               : "";
        if (*name && !text_equal(name, "admin") && !text_equal(name, "config") && !strings_contain(databases, name))
            strings_add(databases, name);
        position += length;
    }
    return error_new(REASON_BACKUP_DAMAGED, "the MongoDB archive's list of collections is cut, or too long");
}

static void name_it(const Identity *self, Engine engine, const char *format) {
    self->entry->origin.engine = engine;
    text_set(&self->entry->format, format);
}

static Error *choose(const Buffer *head, void *context, Sink **chain) {
    Identity *self = context;
    auto_free char *banner = text_slice(buffer_text(head), strnlen(buffer_text(head), BANNER_SIZE));
    bool is_tar = head->length > BANNER_SIZE && text_starts_with(head->data + TAR_MAGIC_OFFSET, "ustar");
    if (is_tar || text_starts_with(banner, "PK\003\004")) {
        name_it(self, is_tar ? ENGINE_POSTGRES : ENGINE_SERVARR, is_tar ? FORMAT_DIRECTORY : "zip");
        self->spooled = true;
        return file_sink(self->spool, 0600, chain);
    }
    if (text_starts_with(banner, "\x6d\xe2\x99\x81")) {
        name_it(self, ENGINE_MONGODB, "archive");
        TRY(read_archive_prelude(head, &self->databases));
        return MONGODB_SOURCE.open_check(NULL, self->entry, chain);
    }
    if (text_starts_with(banner, "PGDMP")) {
        name_it(self, ENGINE_POSTGRES, FORMAT_CUSTOM); // pg_restore finds a cut, within its transaction
    } else if (text_contains(banner, "-- PostgreSQL database cluster dump")) {
        name_it(self, ENGINE_POSTGRES, FORMAT_CLUSTER);
        *chain = scanning_sink(self->entry, TEXT_TRAILER_SINK("database cluster dump complete"));
    } else if (text_contains(banner, "-- PostgreSQL database dump")) {
        name_it(self, ENGINE_POSTGRES, FORMAT_PLAIN);
        *chain = scanning_sink(self->entry, TEXT_TRAILER_SINK("database dump complete"));
    } else if (text_contains(banner, "-- MySQL dump") || text_contains(banner, "-- MariaDB dump")) {
        name_it(self, ENGINE_MYSQL, "sql");
        RECORD_SET(&self->entry->old, of_mariadb, text_contains(banner, "MariaDB"));
        *chain = scanning_sink(self->entry, TEXT_TRAILER_SINK("-- Dump completed"));
    } else {
        return FAIL(REASON_UNKNOWN_CONTENT, "Check the id, and the destination's legacy.layout.",
                    "it is no dump of PostgreSQL, MySQL or MongoDB, and no zip");
    }
    return NULL;
}

Sink *identifying_sink(Identity *identity) {
    return sniffing_sink(HEAD_SIZE, choose, identity, NULL);
}
