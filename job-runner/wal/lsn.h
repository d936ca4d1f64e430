// Positions in PostgreSQL's WAL, and the names of its files.
#pragma once

#include "common/base/text.h"

typedef uint64_t Lsn;
typedef uint32_t Timeline;

enum { WAL_PAGE_SIZE = 8192, SEGMENT_NAME_LENGTH = 24 };

static inline Lsn lsn_round_down(Lsn lsn, int64_t size) {
    return lsn - lsn % (uint64_t)size;
}
static inline Lsn lsn_earlier(Lsn a, Lsn b) {
    return a < b ? a : b;
}
static inline Lsn lsn_later(Lsn a, Lsn b) {
    return a > b ? a : b;
}

bool lsn_parse(const char *text, Lsn *lsn); // "1/A0000028"; NULL is none
Label lsn_label(Lsn lsn);

bool segment_size_is_valid(int64_t size);
Label segment_name(Timeline timeline, Lsn lsn, int64_t segment_size); // of the segment that holds `lsn`
// Reads the first SEGMENT_NAME_LENGTH characters of `text`.
bool segment_name_parse(const char *text, int64_t segment_size, Timeline *timeline, Lsn *start);
Label history_name(Timeline timeline);

// Finds in a history file where `timeline` ended, and the timeline after it, which is 0 for the file's own.
bool history_find_end(const char *history, Timeline timeline, Lsn *end, Timeline *next);
bool history_last_entry(const char *history, Timeline *parent, Lsn *end);
