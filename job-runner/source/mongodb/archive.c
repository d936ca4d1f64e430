#include "job-runner/source/mongodb/archive.h"

#include "common/base/encoding.h"
#include "job-runner/source/mongodb/metadata.h"
#include "job-runner/stream/crc64.h"

#define DAMAGED(...) error_new(REASON_VERIFICATION_FAILED, __VA_ARGS__)
enum { LENGTH_SIZE = 4, SMALLEST_DOCUMENT = 5, LARGEST_HEADER = 4 << 20, LARGEST_DOCUMENT = 64 << 20 };
enum { OPLOG_HEAD = 1024, OPLOG_DATABASE_LIMIT = 1000, OUTPUT_SIZE = 64 << 10 };

typedef enum { AT_MAGIC, AT_HEADER, IN_PRELUDE, BETWEEN_BLOCKS, IN_BLOCK } Position;

typedef struct {
    Sink sink;
    ArchiveReading *reading;
    Sink *copy;
    Position position;
    Buffer piece;   // the length of a document, and then the rest of one that is not a collection's
    size_t missing; // of the document, once its length is known
    Buffer header, output;
    Collection *current;
} Reader;

void archive_reading_free(ArchiveReading *self) {
    collections_free(&self->collections);
    strings_free(&self->oplog_databases);
}

static Error *flush(Reader *self) {
    TRY(sink_write(self->reading->out, self->output.data, self->output.length));
    buffer_drop(&self->output, self->output.length);
    return NULL;
}

static Error *emit(Reader *self, const void *data, size_t length) {
    if (!self->reading->out || (self->current && !self->current->loaded_as)) return NULL;
    buffer_append(&self->output, data, length);
    return self->output.length < OUTPUT_SIZE ? NULL : flush(self);
}

// Takes `document`.
static Error *emit_document(Reader *self, bson_t *document) {
    auto_bson bson_t *owned = document;
    return emit(self, bson_get_data(owned), owned->len);
}

static const char *text_member(const bson_t *document, const char *key) {
    bson_iter_t member;
    return bson_iter_init_find(&member, document, key) && BSON_ITER_HOLDS_UTF8(&member) ? bson_iter_utf8(&member, NULL)
                                                                                        : "";
}

static int64_t number_member(const bson_t *document, const char *key) {
    bson_iter_t member;
    return bson_iter_init_find(&member, document, key) ? bson_iter_as_int64(&member) : 0;
}

static Error *end_prelude(Reader *self) {
    ArchiveReading *reading = self->reading;
    collections_sort(&reading->collections);
    if (reading->on_collections) TRY(reading->on_collections(reading, reading->context));
    TRY(emit(self, ARCHIVE_MAGIC, LENGTH_SIZE));
    TRY(emit(self, self->header.data, self->header.length));
    VECTOR_EACH(collection, &reading->collections) {
        if (collection->loaded_as && reading->out)
            TRY(emit_document(self,
                              BCON_NEW("db", BCON_UTF8(reading->out_database), "collection",
                                       BCON_UTF8(collection->loaded_as), "metadata", BCON_UTF8(collection->metadata),
                                       "size", BCON_INT32(0), "type", BCON_UTF8(collection_type(collection->kind)))));
    }
    return emit(self, ARCHIVE_TERMINATOR, LENGTH_SIZE);
}

static void add_collection(Reader *self, const bson_t *document) {
    const char *metadata = text_member(document, "metadata");
    *VECTOR_ADD(&self->reading->collections) = (Collection){.database = text_copy(text_member(document, "db")),
                                                            .name = text_copy(text_member(document, "collection")),
                                                            .kind = metadata_traits(metadata).kind,
                                                            .metadata = text_copy(metadata)};
}

static Error *begin_block(Reader *self, const bson_t *header) {
    const char *database = text_member(header, "db"), *name = text_member(header, "collection");
    const Collections *all = &self->reading->collections;
    Collection *collection = collections_find(all, database, name);
    if (!collection && text_starts_with(name, BUCKETS_PREFIX))
        collection = collections_find(all, database, name + strlen(BUCKETS_PREFIX));
    if (!collection || collection->ended) return DAMAGED("the archive has stray documents of %s.%s", database, name);
    self->current = collection;
    collection->ended = number_member(header, "EOF");
    int64_t crc = number_member(header, "CRC");
    if (collection->ended && crc && (uint64_t)crc != collection->crc)
        return DAMAGED("collection %s.%s does not match its checksum in the archive", database, collection->name);
    if (collection->ended) digest_close(&collection->documents);
    if (!collection->loaded_as || !self->reading->out) return NULL;
    auto_free char *storage = collection_storage(collection->kind, collection->loaded_as);
    return emit_document(self, BCON_NEW("db", BCON_UTF8(self->reading->out_database), "collection", BCON_UTF8(storage),
                                        "EOF", BCON_BOOL(collection->ended), "CRC", BCON_INT64(crc)));
}

static Error *take_header(Reader *self) {
    bson_t document;
    if (!bson_init_static(&document, (const uint8_t *)self->piece.data, self->piece.length))
        return DAMAGED("the archive has a header that is no BSON");
    if (self->position == AT_HEADER) buffer_append(&self->header, self->piece.data, self->piece.length);
    if (self->position == IN_PRELUDE) add_collection(self, &document);
    if (self->position == BETWEEN_BLOCKS) TRY(begin_block(self, &document));
    self->position = self->position == BETWEEN_BLOCKS ? IN_BLOCK : IN_PRELUDE;
    return NULL;
}

static void note_oplog_entry(Reader *self) {
    static const char FIELD[] = "\002ns";
    Strings *known = &self->reading->oplog_databases;
    const char *found = memmem(self->piece.data, self->piece.length, FIELD, sizeof FIELD);
    if (!found || (size_t)(found - self->piece.data) + sizeof FIELD + LENGTH_SIZE >= self->piece.length) return;
    const char *name = found + sizeof FIELD + LENGTH_SIZE;
    auto_free char *database = text_slice(name, strcspn(name, "."));
    if (*database && known->count < OPLOG_DATABASE_LIMIT && !strings_contain(known, database))
        strings_add(known, database);
}

static Error *take_data(Reader *self, const void *data, size_t length) {
    Collection *collection = self->current;
    bool digests = self->reading->digests || text_equal(collection->name, STORED_FUNCTIONS);
    collection->bytes += (int64_t)length;
    collection->crc = crc64_ecma(collection->crc, data, length);
    if (digests) row_digest_feed(&collection->documents, data, length);
    if (!self->missing && digests) row_digest_end_row(&collection->documents);
    if (!self->missing && !digests) collection->documents.rows++;
    if (!self->missing && !*collection->database) note_oplog_entry(self);
    return emit(self, data, length);
}

static Error *take_terminator(Reader *self) {
    if (self->position != IN_PRELUDE && self->position != IN_BLOCK) return DAMAGED("the archive has a stray end mark");
    TRY(self->position == IN_PRELUDE ? end_prelude(self) : emit(self, ARCHIVE_TERMINATOR, LENGTH_SIZE));
    self->current = NULL;
    self->position = BETWEEN_BLOCKS;
    return NULL;
}

static Error *take_length(Reader *self) {
    if (self->position == AT_MAGIC) {
        self->position = AT_HEADER;
        return memcmp(self->piece.data, ARCHIVE_MAGIC, LENGTH_SIZE) == 0 ? NULL
                                                                         : DAMAGED("it is no archive of mongodump");
    }
    uint32_t length = little_endian_32(self->piece.data);
    if (length == UINT32_MAX) return take_terminator(self);
    if (length < SMALLEST_DOCUMENT || length > (self->current ? LARGEST_DOCUMENT : LARGEST_HEADER) ||
        (self->current && self->current->ended))
        return DAMAGED("the archive has a document that cannot be, of %u bytes", length);
    self->missing = length - LENGTH_SIZE;
    return self->current ? take_data(self, self->piece.data, LENGTH_SIZE) : NULL;
}

static Error *read_some(Sink *sink, const uint8_t *data, size_t length) {
    Reader *self = (Reader *)sink;
    for (size_t done = 0, taken = 0; done < length; done += taken) {
        bool in_length = !self->missing;
        taken = (size_t)smaller((int64_t)(length - done),
                                (int64_t)(in_length ? LENGTH_SIZE - self->piece.length : self->missing));
        if (in_length || !self->current)
            buffer_append(&self->piece, data + done, taken);
        else if (!*self->current->database && self->piece.length < OPLOG_HEAD)
            buffer_append(&self->piece, data + done, (size_t)smaller((int64_t)taken, OPLOG_HEAD));
        if (in_length && self->piece.length < LENGTH_SIZE) continue;
        if (!in_length) self->missing -= taken;
        TRY(in_length       ? take_length(self)
            : self->current ? take_data(self, data + done, taken)
            : self->missing ? NULL
                            : take_header(self));
        if (!self->missing) buffer_drop(&self->piece, self->piece.length);
    }
    return sink_write(self->copy, data, length);
}

static Error *finish(Sink *sink) {
    Reader *self = (Reader *)sink;
    bool whole = self->position == BETWEEN_BLOCKS && !self->piece.length;
    VECTOR_EACH(collection, &self->reading->collections) {
        whole &= collection->ended || collection->kind == KIND_VIEW;
    }
    return whole ? flush(self) : DAMAGED("the dump is cut short: its closing mark is missing");
}

static void release(Sink *sink) {
    Reader *self = (Reader *)sink;
    buffer_free(&self->piece);
    buffer_free(&self->header);
    buffer_free(&self->output);
}

Sink *mongo_archive_sink(ArchiveReading *reading, Sink *copy) {
    Reader *self = NEW(Reader);
    *self =
        (Reader){.sink = {.write = read_some, .finish = finish, .release = release}, .reading = reading, .copy = copy};
    return &self->sink;
}
