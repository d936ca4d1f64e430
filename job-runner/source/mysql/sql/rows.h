// Copies the rows of an INSERT into statements that fit a default max_allowed_packet, in bounded memory.
// A large value travels ahead in pieces, as user variables, which its row joins again.
#pragma once

#include "job-runner/stream/sink.h"

typedef struct {
    Sink *out;             // borrowed; NULL discards the rows
    int64_t largest_value; // in bytes, of this statement; small values are not measured
    // The rest is private.
    Buffer head, batch, row;
    size_t value_start; // in `row`
    int64_t value_size;
    int depth, pieces, first_piece;
    char quote, previous;
    bool escaped, no_backslash_escapes;
} RowCopier;

// `head` is the statement up to and with its VALUES.
void rows_begin(RowCopier *rows, const char *head, bool no_backslash_escapes, Sink *out);
// Takes bytes up to the semicolon that ends the statement. `*ended` says whether it came to that.
Error *rows_feed(RowCopier *rows, const char *data, size_t length, size_t *used, bool *ended) MUST_USE;
void rows_free(RowCopier *rows);
