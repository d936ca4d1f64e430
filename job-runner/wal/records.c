#include "job-runner/wal/records.h"

#include "common/base/clock.h"
#include "common/base/encoding.h"
#include "job-runner/stream/crc32c.h"

enum { PAGE_FLAGS_AT = 2, PAGE_ADDRESS_AT = 8, PAGE_REMAINDER_AT = 16, SHORT_PAGE_HEADER_SIZE = 24 };
enum { PAGE_CONTINUES_RECORD = 1, PAGE_ABANDONS_RECORD = 8 };
enum { LENGTH_SIZE = 4, PREVIOUS_AT = 8, KIND_AT = 16, MANAGER_AT = 17, CRC_AT = 20, HEADER_SIZE = 24, ALIGNMENT = 8 };
enum { MANAGER_XLOG = 0, MANAGER_TRANSACTION = 1, MANAGER_TABLESPACE = 5 };
enum { KIND_SWITCH = 0x40, KIND_CREATE_TABLESPACE = 0x00, KIND_MASK = 0xf0, TRANSACTION_KIND_MASK = 0x70 };
// The kinds from a commit, which is 0, up to the abort of a prepared transaction have a time.
enum { KIND_PREPARE = 0x10, KIND_ABORT_PREPARED = 0x40 };
enum { PART_TOP_TRANSACTION = 252, PART_ORIGIN = 253, PART_LONG_DATA = 254, PART_SHORT_DATA = 255 };

static uint64_t little_endian_64(const uint8_t *bytes) {
    return (uint64_t)little_endian_32(bytes + 4) << 32 | little_endian_32(bytes);
}

int64_t moment_of_postgres_clock(int64_t microseconds_since_2000) {
    return (int64_t)((uint64_t)microseconds_since_2000 + 946684800 * (uint64_t)MICROSECONDS);
}

static size_t page_header_size(Lsn position, int64_t segment_size) {
    return position % (uint64_t)segment_size < WAL_PAGE_SIZE ? LONG_PAGE_HEADER_SIZE : SHORT_PAGE_HEADER_SIZE;
}

static Error *damaged(Lsn position, const char *what) {
    return error_new(REASON_BACKUP_DAMAGED, "the WAL has %s at %s", what, lsn_label(position).text);
}

static Lsn round_up(Lsn lsn, int64_t size) {
    return lsn_round_down(lsn + (uint64_t)size - 1, size);
}

static Error *begin_page(WalParser *self) {
    const uint8_t *header = self->page_header;
    Lsn page = lsn_round_down(self->position, WAL_PAGE_SIZE);
    // What follows a switch of segments is zeros.
    if (!self->in_step && !little_endian_32(header) && page % (uint64_t)self->segment_size) {
        self->skip_until = round_up(self->position, self->segment_size);
        return NULL;
    }
    if (little_endian_64(header + PAGE_ADDRESS_AT) != page) return damaged(page, "a page of another position");
    bool continues = header[PAGE_FLAGS_AT] & PAGE_CONTINUES_RECORD;
    uint32_t remainder = little_endian_32(header + PAGE_REMAINDER_AT);
    if (!self->in_step && continues) {
        self->in_record = self->began_earlier = true;
        self->record.length = remainder;
        self->received = 0;
    }
    self->in_step = true;
    // After a crash in the middle of a record, the server goes on where its rest would have been.
    if (header[PAGE_FLAGS_AT] & PAGE_ABANDONS_RECORD) self->in_record = false;
    if (continues != self->in_record ||
        (continues && (!remainder || remainder != self->record.length - self->received)))
        return damaged(page, "a page that does not follow the one before");
    return NULL;
}

static Error *end_record(WalParser *self) {
    WalRecord *record = &self->record;
    self->in_record = false;
    self->skip_until = round_up(self->position, ALIGNMENT);
    if (self->began_earlier) return NULL;
    if (crc32c(self->crc, record->head, CRC_AT) != little_endian_32(record->head + CRC_AT))
        return damaged(record->start, "a record with a wrong CRC");
    if (self->previous_start && little_endian_64(record->head + PREVIOUS_AT) != self->previous_start)
        return damaged(record->start, "a record that does not follow the one before");
    self->previous_start = record->start;
    if (record->head[MANAGER_AT] == MANAGER_XLOG && (record->head[KIND_AT] & KIND_MASK) == KIND_SWITCH)
        self->skip_until = round_up(self->position, self->segment_size);
    record->end = self->skip_until;
    if (self->visit) TRY(self->visit(self->context, record));
    if (!self->stopped) self->complete_until = self->skip_until;
    return NULL;
}

static Error *read_length(WalParser *self) {
    self->record.length = little_endian_32(self->record.head);
    if (self->record.length >= HEADER_SIZE) return NULL;
    if (self->record.length || self->previous_start) return damaged(self->record.start, "a record that is too short");
    // The record whose end we began with was a switch.
    self->in_record = false;
    self->skip_until = round_up(self->position, self->segment_size);
    return NULL;
}

// `*length` is within one page, and becomes what was taken.
static Error *take_record_bytes(WalParser *self, const uint8_t *data, size_t *length) {
    WalRecord *record = &self->record;
    if (!self->in_record) {
        self->in_record = true;
        self->began_earlier = false;
        self->received = self->crc = 0;
        record->start = self->position;
    }
    uint32_t before = self->received;
    bool in_length = !self->began_earlier && before < LENGTH_SIZE;
    *length = (size_t)smaller((int64_t)*length, (in_length ? LENGTH_SIZE : record->length) - before);
    if (before < RECORD_HEAD_SIZE)
        memcpy(record->head + before, data, (size_t)smaller((int64_t)*length, RECORD_HEAD_SIZE - before));
    size_t of_header = before < HEADER_SIZE ? (size_t)smaller((int64_t)*length, HEADER_SIZE - before) : 0;
    self->crc = crc32c(self->crc, data + of_header, *length - of_header);
    self->received += (uint32_t)*length;
    self->position += *length;
    if (in_length) return self->received == LENGTH_SIZE ? read_length(self) : NULL;
    return self->received == record->length ? end_record(self) : NULL;
}

Error *wal_parse(WalParser *self, const uint8_t *data, size_t length) {
    for (size_t taken = 0; length && !self->stopped; data += taken, length -= taken) {
        size_t offset = self->position % WAL_PAGE_SIZE,
               header_size = page_header_size(self->position, self->segment_size);
        if (self->position < self->skip_until) {
            taken = (size_t)lsn_earlier(length, self->skip_until - self->position);
            self->position += taken;
        } else if (offset < header_size) {
            taken = (size_t)lsn_earlier(length, header_size - offset);
            memcpy(self->page_header + offset, data, taken);
            self->position += taken;
            if (offset + taken == header_size) TRY(begin_page(self));
        } else {
            taken = (size_t)lsn_earlier(length, WAL_PAGE_SIZE - offset);
            TRY(take_record_bytes(self, data, &taken));
        }
    }
    return NULL;
}

// Where the data of a record that names no block begins, or 0 if fewer than `needed` bytes of it are at hand.
static size_t data_offset(const WalRecord *record, size_t needed) {
    size_t known = (size_t)smaller(record->length, RECORD_HEAD_SIZE);
    for (size_t at = HEADER_SIZE; at < known;) {
        uint8_t part = record->head[at];
        if (part < PART_TOP_TRANSACTION) return 0;
        at += part == PART_SHORT_DATA ? 2 : part == PART_ORIGIN ? 3 : 5;
        if (part >= PART_LONG_DATA) return at + needed <= known ? at : 0;
    }
    return 0;
}

int64_t record_transaction_moment(const WalRecord *record) {
    enum { PREPARE_TIME_AT = 16 };
    int kind = record->head[KIND_AT] & TRANSACTION_KIND_MASK;
    if (record->head[MANAGER_AT] != MANAGER_TRANSACTION || kind > KIND_ABORT_PREPARED) return 0;
    size_t within = kind == KIND_PREPARE ? PREPARE_TIME_AT : 0, at = data_offset(record, within + sizeof(int64_t));
    return at ? moment_of_postgres_clock((int64_t)little_endian_64(record->head + at + within)) : 0;
}

bool record_confine_tablespace(WalRecord *record) {
    enum { OID_SIZE = 4 };
    if (record->head[MANAGER_AT] != MANAGER_TABLESPACE || (record->head[KIND_AT] & KIND_MASK) != KIND_CREATE_TABLESPACE)
        return false;
    size_t at = data_offset(record, OID_SIZE + 1);
    if (!at || record->length > RECORD_HEAD_SIZE) return false;
    record->head[at + OID_SIZE] = '\0';
    uint32_t crc = crc32c(crc32c(0, record->head + HEADER_SIZE, record->length - HEADER_SIZE), record->head, CRC_AT);
    for (int i = 0; i < 4; i++) record->head[CRC_AT + i] = (uint8_t)(crc >> (8 * i));
    return true;
}

Lsn record_byte_position(const WalRecord *record, uint32_t index, int64_t segment_size) {
    Lsn position = record->start;
    for (size_t room = 0; index >= (room = WAL_PAGE_SIZE - position % WAL_PAGE_SIZE); index -= (uint32_t)room) {
        position += room;
        position += page_header_size(position, segment_size);
    }
    return position + index;
}
