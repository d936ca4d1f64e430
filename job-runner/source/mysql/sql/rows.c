#include "job-runner/source/mysql/sql/rows.h"

#include "common/base/text.h"

#include <ctype.h>

// A batch and one more row stay below 1 MiB, the smallest default that a server ever had.
enum { BATCH_SIZE = 512 << 10, PIECE_SIZE = 128 << 10, SMALL_VALUE = 64, ROW_LIMIT = 4 << 20 };

static void truncate_to(Buffer *buffer, size_t length) {
    buffer->length = length;
    if (buffer->data) buffer->data[length] = '\0';
}

void rows_begin(RowCopier *rows, const char *head, bool no_backslash_escapes, Sink *out) {
    *rows = (RowCopier){.out = out,
                        .head = rows->head,
                        .batch = rows->batch,
                        .row = rows->row,
                        .no_backslash_escapes = no_backslash_escapes};
    truncate_to(&rows->head, 0);
    buffer_add(&rows->head, head);
}

void rows_free(RowCopier *rows) {
    buffer_free(&rows->head);
    buffer_free(&rows->batch);
    buffer_free(&rows->row);
}

static Error *send_batch(RowCopier *rows) {
    if (!rows->batch.length) return NULL;
    buffer_add(&rows->batch, ";\n");
    Error *error = sink_write(rows->out, rows->batch.data, rows->batch.length);
    truncate_to(&rows->batch, 0);
    return error;
}

static Error *end_row(RowCopier *rows) {
    if (rows->out) {
        buffer_add(&rows->batch, rows->batch.length ? "," : buffer_text(&rows->head));
        buffer_append(&rows->batch, rows->row.data, rows->row.length);
    }
    truncate_to(&rows->row, 0);
    bool holds_variables = rows->pieces > 0; // the next row will use their names again
    rows->pieces = rows->first_piece = 0;
    return holds_variables || rows->batch.length >= BATCH_SIZE ? send_batch(rows) : NULL;
}

typedef struct {
    size_t opening; // the length of "0x", "'" or "_binary '"; 0 if the value is no literal that can be cut
    bool hex;
} Literal;

static Literal current_literal(const RowCopier *rows) {
    const char *value = buffer_text(&rows->row) + rows->value_start;
    size_t blank = strspn(value, " \t\r\n"), before_quote = strcspn(value, "'\"(");
    if (text_starts_with(value + blank, "0x")) return (Literal){blank + 2, true};
    if (!value[before_quote] || value[before_quote] == '(') return (Literal){0};
    int marker = before_quote == blank + 1 ? tolower((uint8_t)value[blank]) : 0;
    return marker == 'b' ? (Literal){0} : (Literal){before_quote + 1, marker == 'x'};
}

static int64_t decoded_size(const RowCopier *rows, const char *text, size_t length, Literal literal) {
    if (literal.hex) return (int64_t)length / 2;
    int64_t size = 0;
    for (size_t i = 0; i < length; i++, size++) i += text[i] == '\\' && !rows->no_backslash_escapes;
    return size;
}

// Moves what the row has of its current value into a variable, and leaves the literal's opening.
static Error *send_piece(RowCopier *rows, Literal literal) {
    const char *value = rows->row.data + rows->value_start;
    size_t length = rows->row.length - rows->value_start;
    if (length > literal.opening) {
        rows->value_size += decoded_size(rows, value + literal.opening, length - literal.opening, literal);
        auto_free char *assignment = text_format("SET @holdfast%d = ", rows->pieces++);
        TRY(sink_write(rows->out, assignment, strlen(assignment)));
        TRY(sink_write(rows->out, value, length));
        TRY(sink_write(rows->out, &rows->quote, rows->quote ? 1 : 0));
        TRY(sink_write(rows->out, ";\n", 2));
    }
    truncate_to(&rows->row, rows->value_start + literal.opening);
    return NULL;
}

static Error *end_value(RowCopier *rows) {
    bool in_pieces = rows->pieces > rows->first_piece;
    if (!in_pieces && (rows->row.length < PIECE_SIZE || rows->row.length - rows->value_start < SMALL_VALUE))
        return NULL;
    Literal literal = current_literal(rows);
    if (!literal.opening) return NULL;
    TRY(send_piece(rows, literal));
    truncate_to(&rows->row, rows->value_start);
    for (int piece = rows->first_piece; piece < rows->pieces; piece++)
        buffer_format(&rows->row, "%s@holdfast%d", piece == rows->first_piece ? "CONCAT(" : ",", piece);
    buffer_add(&rows->row, ")");
    rows->largest_value = larger(rows->largest_value, rows->value_size - (literal.hex ? 0 : 1)); // its closing quote
    rows->first_piece = rows->pieces;
    rows->value_size = 0;
    return NULL;
}

// A cut must not fall within an escape, a pair of hex digits or, if it can be helped, a character.
static Error *cut_long_value(RowCopier *rows, char next) {
    size_t length = rows->row.length - rows->value_start;
    if (rows->row.length > ROW_LIMIT)
        return error_new(REASON_UNSUPPORTED_DUMP, "a row has a very long value that is not a literal");
    if (length < PIECE_SIZE || rows->depth != 1 || rows->escaped) return NULL;
    if ((next & 0xc0) == 0x80 && length < PIECE_SIZE + 4) return NULL;
    Literal literal = current_literal(rows);
    bool can_cut = literal.hex ? isxdigit((uint8_t)next) && (length - literal.opening) % 2 == 0 : rows->quote != 0;
    return literal.opening && can_cut ? send_piece(rows, literal) : NULL;
}

static Error *unexpected(char byte) {
    return error_new(REASON_UNSUPPORTED_DUMP, "an INSERT has \"%c\" where only rows of literals can stand",
                     isgraph((uint8_t)byte) ? byte : '?');
}

static Error *take_syntax(RowCopier *rows, char byte) {
    // Anything that would make the client see a comment or an end where we see none.
    if (!byte || strchr("#/;`\\", byte) || (byte == '-' && rows->previous == '-')) return unexpected(byte);
    rows->previous = byte;
    if (rows->depth == 1 && (byte == ',' || byte == ')')) TRY(end_value(rows));
    buffer_append(&rows->row, &byte, 1);
    if (byte == '\'' || byte == '"') rows->quote = byte;
    rows->depth += (byte == '(') - (byte == ')');
    if (rows->depth == 1 && (byte == ',' || byte == '(')) rows->value_start = rows->row.length;
    return rows->depth == 0 ? end_row(rows) : NULL;
}

// How many bytes can be copied with no decision. It follows escapes.
static size_t plain_run(RowCopier *rows, const char *data, size_t length) {
    size_t run = 0;
    if (!rows->quote) {
        while (run < length && isalnum((uint8_t)data[run])) run++;
        if (run) rows->previous = '\0';
        return run;
    }
    bool escaped = rows->escaped, escapes = !rows->no_backslash_escapes;
    for (char quote = rows->quote; run < length && (escaped || data[run] != quote); run++)
        escaped = !escaped && escapes && data[run] == '\\';
    rows->escaped = escaped;
    return run;
}

Error *rows_feed(RowCopier *rows, const char *data, size_t length, size_t *used, bool *ended) {
    for (size_t at = 0, run = 0; at < length; at += run ? run : 1) {
        char byte = data[at];
        run = 0;
        if (rows->depth == 0) {
            *used = at + 1;
            if ((*ended = byte == ';')) return send_batch(rows);
            if (byte != ',' && !isspace((uint8_t)byte)) TRY(byte == '(' ? take_syntax(rows, byte) : unexpected(byte));
            continue;
        }
        TRY(cut_long_value(rows, byte));
        int64_t until_cut = PIECE_SIZE - (int64_t)(rows->row.length - rows->value_start);
        run = plain_run(rows, data + at, (size_t)smaller((int64_t)(length - at), larger(until_cut, 1)));
        if (run) {
            buffer_append(&rows->row, data + at, run);
        } else if (rows->quote) {
            buffer_append(&rows->row, &rows->quote, 1);
            rows->quote = '\0';
        } else {
            TRY(take_syntax(rows, byte));
        }
    }
    *used = length;
    *ended = false;
    return NULL;
}
