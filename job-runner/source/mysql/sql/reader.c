#include "job-runner/source/mysql/sql/reader.h"

enum { STEP = 4096 };

typedef struct {
    Sink sink;
    DumpHandler handler;
    DumpPosition position;
    Lexer lexer;
    Buffer pending; // from the start of the current statement
    size_t scanned;
    bool started, inserting, in_rows, past_mark;
} Reader;

static void count_lines(Reader *self, const char *text, size_t length) {
    for (const char *end = text + length; (text = memchr(text, '\n', (size_t)(end - text))); text++)
        self->position.line++;
}

static void consume(Reader *self, size_t length) {
    count_lines(self, buffer_text(&self->pending), length);
    buffer_drop(&self->pending, length);
    self->scanned = 0;
    self->started = self->inserting = false;
}

static Error *hand_over(Reader *self, size_t length) {
    DumpPosition *position = &self->position;
    auto_statement Statement statement = {0};
    TRY(statement_parse(self->pending.data, length, json_string(position->settings.values, "sql_mode"), &statement));
    auto_subject Subject subject = subject_of(&statement);
    if (subject.verb == VERB_USE) text_replace(&position->database, text_copy(subject.name));
    if (subject.verb == VERB_SET) {
        settings_follow(&position->settings, &statement);
        lexer_set_mode(&self->lexer, json_string(position->settings.values, "sql_mode"));
    }
    if (!statement.tokens.count || subject.verb == VERB_SET || subject.verb == VERB_NEEDLESS) return NULL;
    return self->handler.on_statement(self->handler.context, &statement, &subject, position);
}

static bool is_word(const char *text, size_t length, const char *word) {
    return length == strlen(word) && strncasecmp(text, word, length) == 0;
}

// The client's own commands end with their line. Only DELIMITER is obeyed; the others are unknown statements.
static Error *take_command(Reader *self, bool at_end, bool *waiting) {
    const char *text = self->pending.data;
    size_t length = strcspn(text, "\n");
    if ((*waiting = length == self->pending.length && !at_end)) return NULL;
    if (*text == '\\') {
        TRY(hand_over(self, length));
    } else {
        const char *delimiter = text + strlen("DELIMITER");
        delimiter += strspn(delimiter, " \t");
        size_t size = strcspn(delimiter, " \t\r\n");
        if (size == 0 || size > DELIMITER_LIMIT)
            return error_new(REASON_UNSUPPORTED_DUMP, "a DELIMITER is missing or too long");
        memcpy(self->lexer.delimiter, delimiter, size);
        self->lexer.delimiter[size] = '\0';
    }
    consume(self, length);
    return NULL;
}

static void skip_filler(Reader *self, size_t length) {
    if (self->handler.on_comment && text_starts_with(self->pending.data, "-- ")) {
        auto_free char *line = text_slice(self->pending.data, length);
        self->handler.on_comment(self->handler.context, line);
    }
    consume(self, length);
}

static Error *take_token(Reader *self, bool at_end, bool *waiting) {
    const char *text = self->pending.data + self->scanned;
    size_t length = 0;
    TokenKind kind = lexer_next(&self->lexer, text, self->pending.length - self->scanned, at_end, &length);
    if ((*waiting = kind == TOKEN_INCOMPLETE)) return NULL;
    if (!self->scanned && (kind == TOKEN_BLANK || kind == TOKEN_LINE_COMMENT)) {
        skip_filler(self, length);
        return NULL;
    }
    if (!self->scanned && (*text == '\\' || is_word(text, length, "DELIMITER")))
        return take_command(self, at_end, waiting);
    self->scanned += length;
    if (kind == TOKEN_WORD && !self->started)
        self->inserting = is_word(text, length, "INSERT") || is_word(text, length, "REPLACE");
    self->started |= kind >= TOKEN_WORD;
    self->in_rows = self->inserting && is_word(text, length, "VALUES");
    if (self->in_rows) rows_begin(&self->position.rows, "", self->lexer.no_backslash_escapes, NULL);
    if (!self->in_rows && kind != TOKEN_DELIMITER) return NULL;
    TRY(hand_over(self, self->scanned - (self->in_rows ? 0 : length)));
    self->lexer.open_version = 0;
    consume(self, self->scanned);
    return NULL;
}

static Error *take_rows(Reader *self, const char *data, size_t length, size_t *used) {
    bool ended = false;
    TRY(rows_feed(&self->position.rows, data, length, used, &ended));
    self->in_rows = !ended;
    return ended && self->handler.on_rows_end ? self->handler.on_rows_end(self->handler.context, &self->position.rows)
                                              : NULL;
}

static Error *read_pending(Reader *self, bool at_end) {
    for (bool waiting = false; !waiting && self->scanned < self->pending.length;) {
        size_t used = 0;
        TRY(self->in_rows ? take_rows(self, self->pending.data, self->pending.length, &used)
                          : take_token(self, at_end, &waiting));
        if (used) consume(self, used);
    }
    return self->pending.length > STATEMENT_LIMIT
               ? error_new(REASON_UNSUPPORTED_DUMP, "a statement is longer than 4 MiB")
               : NULL;
}

static Error *at_line(const Reader *self, Error *error) {
    if (!error_is(error, REASON_UNSUPPORTED_DUMP)) return error;
    return error_hint(error_context(error, "line %lld of the dump", (long long)self->position.line + 1),
                      "Write the dump to a file with --to, look at it, and load it by hand.");
}

// Rows bypass `pending`. Other text enters it in small steps, since each statement is dropped from its front.
static Error *write_dump(Sink *sink, const uint8_t *bytes, size_t length) {
    Reader *self = (Reader *)sink;
    const char *data = (const char *)bytes;
    for (size_t used = 0; length; data += used, length -= used) {
        if (self->in_rows) {
            TRY(at_line(self, take_rows(self, data, length, &used)));
            count_lines(self, data, used);
            continue;
        }
        used = (size_t)smaller((int64_t)length, larger(STEP, (int64_t)self->pending.length));
        buffer_append(&self->pending, data, used);
        if (!self->past_mark && self->pending.length < 3) continue;
        if (!self->past_mark) consume(self, (size_t)(text_past_mark(self->pending.data) - self->pending.data));
        self->past_mark = true;
        TRY(at_line(self, read_pending(self, false)));
    }
    return NULL;
}

static Error *finish_dump(Sink *sink) {
    Reader *self = (Reader *)sink;
    TRY(at_line(self, read_pending(self, true)));
    if (!self->in_rows && !self->pending.length) return NULL;
    return FAIL(REASON_BACKUP_DAMAGED, "Use another backup.", "the dump ends in the middle of a statement");
}

static void release(Sink *sink) {
    Reader *self = (Reader *)sink;
    settings_free(&self->position.settings);
    rows_free(&self->position.rows);
    free(self->position.database);
    buffer_free(&self->pending);
}

Sink *dump_reader_sink(DumpHandler handler, Sink *next) {
    Reader *self = NEW(Reader);
    *self = (Reader){.sink = {.write = write_dump, .finish = finish_dump, .release = release, .next = next},
                     .handler = handler,
                     .position.settings = settings_new(),
                     .lexer.delimiter = ";"};
    return &self->sink;
}
