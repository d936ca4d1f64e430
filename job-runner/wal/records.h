// Follows the records of a stream of WAL, and checks each page's address and each record's CRC and backward link.
// The format is that of PostgreSQL 15 to 18 on a little-endian machine.
#pragma once

#include "common/base/error.h"
#include "job-runner/wal/lsn.h"

enum { RECORD_HEAD_SIZE = 1200, LONG_PAGE_HEADER_SIZE = 40 }; // the first holds all of a CREATE TABLESPACE

typedef struct {
    Lsn start, end;
    uint32_t length;
    uint8_t head[RECORD_HEAD_SIZE]; // its first bytes, without page headers
} WalRecord;

typedef struct {
    int64_t segment_size;
    Lsn position;                                      // of the next byte; at first, the start of a page
    Error *(*visit)(void *context, WalRecord *record); // for each whole record, before `complete_until` passes it
    void *context;
    bool stopped;       // `visit` sets this to have that record and all that follows ignored
    Lsn complete_until; // the end of the last whole record

    WalRecord record;
    uint32_t received, crc;
    Lsn previous_start, skip_until;
    bool in_step, in_record, began_earlier;
    uint8_t page_header[LONG_PAGE_HEADER_SIZE];
} WalParser;

Error *wal_parse(WalParser *parser, const uint8_t *data, size_t length) MUST_USE;

int64_t record_transaction_moment(const WalRecord *record); // of a commit, an abort or a PREPARE; or else 0
// Makes a CREATE TABLESPACE one with no location, which puts it inside the data directory. False for other records.
bool record_confine_tablespace(WalRecord *record);
Lsn record_byte_position(const WalRecord *record, uint32_t index, int64_t segment_size);

int64_t moment_of_postgres_clock(int64_t microseconds_since_2000);
