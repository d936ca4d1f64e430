#include "job-runner/source/postgres/script.h"

#include "common/base/encoding.h"
#include "job-runner/source/postgres/sql.h"

#define LONG_ROW (64 * KIB)
#define LONGEST_STATEMENT GIB // the server's own limit

typedef struct {
    Sink sink;
    const ScriptHandler *handler;
    void *context;
    Buffer pending;
    size_t start, scanned; // of the statement under way, in `pending`
    size_t wanted;         // the length of `pending` at which an unfinished token is worth another look
    bool in_statement, in_rows, within_row, backslash_escapes;
    int64_t brackets, blocks;
    Token previous;
} Splitter;

static Error *cut_short(void) {
    return error_new(REASON_VERIFICATION_FAILED, "the dump is cut short: it ends within a statement");
}

// Takes `text`.
static Error *hand_over(Splitter *self, char *text) {
    auto_statement Statement statement = pg_statement_parse(text, self->backslash_escapes);
    if (!statement.tokens.count) return NULL;
    if (pg_statement_is(&statement, "SET standard_conforming_strings"))
        self->backslash_escapes = text_contains(statement.text, "off");
    self->in_rows = pg_statement_is(&statement, "COPY") && pg_statement_find(&statement, "FROM stdin");
    return self->handler->statement(self->context, &statement);
}

DEFINE_CLEANUP(PQconninfoOption, PQconninfoFree)

// A name with odd characters comes as: \connect -reuse-previous=on "dbname='odd name'"
static char *database_of_connect(const char *arguments) {
    static const char REUSE[] = "-reuse-previous=on ";
    bool is_conninfo = text_starts_with(arguments, REUSE);
    auto_statement Statement words =
        pg_statement_parse(text_copy(arguments + (is_conninfo ? strlen(REUSE) : 0)), false);
    char *name = *words.text == '"' ? pg_statement_value(&words, 0) : text_copy(words.text);
    CLEANUP(PQconninfoFree_at) PQconninfoOption *options = is_conninfo ? PQconninfoParse(name, NULL) : NULL;
    for (const PQconninfoOption *option = options; option && option->keyword; option++)
        if (option->val && text_equal(option->keyword, "dbname")) text_replace(&name, text_copy(option->val));
    return name;
}

static Error *take_command(Splitter *self, char *line) {
    char *arguments = line + strcspn(line, " \r");
    if (*arguments) *arguments++ = '\0';
    if (text_equal(line, "\\restrict") || text_equal(line, "\\unrestrict") || text_equal(line, "\\encoding"))
        return NULL;
    if (!text_equal(line, "\\connect"))
        return FAIL(REASON_RESTORE_FAILED, "Write it out with --to DIR, and read it before you run it.",
                    "the dump holds the psql command %.20s, which pg_dump does not write", line);
    auto_free char *database = database_of_connect(text_trim(arguments));
    return self->handler->connect(self->context, database);
}

// Only the body of BEGIN ATOMIC holds semicolons outside quotes and brackets.
static bool ends_statement(Splitter *self, Token token) {
    const char *text = self->pending.data;
    self->brackets += pg_token_is(text, token, "(") - pg_token_is(text, token, ")");
    if (self->blocks)
        self->blocks += pg_token_is(text, token, "CASE") - pg_token_is(text, token, "END");
    else if (!self->brackets && self->in_statement && pg_token_is(text, token, "ATOMIC"))
        self->blocks = pg_token_is(text, self->previous, "BEGIN");
    self->previous = token;
    return self->brackets <= 0 && !self->blocks && pg_token_is(text, token, ";");
}

// Each of these two sets `*stalled` if it needs more text.
static Error *take_token(Splitter *self, bool *stalled) {
    const char *text = self->pending.data;
    size_t length = self->pending.length, at = self->scanned;
    if (!self->in_statement && text[at] == '\\') {
        const char *end = memchr(text + at, '\n', length - at);
        if ((*stalled = !end)) return NULL;
        self->start = self->scanned = (size_t)(end - text);
        auto_free char *line = text_slice(text + at, self->scanned - at);
        return take_command(self, line);
    }
    Token token;
    if ((*stalled = !pg_token_scan(text, length, at, self->backslash_escapes, &token))) return NULL;
    self->scanned = token.end;
    if (token.kind == TOKEN_SPACE || token.kind == TOKEN_COMMENT) {
        if (self->in_statement) return NULL;
        self->start = token.end;
        if (token.kind == TOKEN_SPACE || !text_starts_with(text + at, PROPERTY_COMMENT)) return NULL;
        auto_free char *encoded =
            text_slice(text + at + strlen(PROPERTY_COMMENT), token.end - at - strlen(PROPERTY_COMMENT));
        return hand_over(self, percent_decode(encoded));
    }
    self->in_statement = !ends_statement(self, token);
    if (self->in_statement) return NULL;
    size_t start = self->start;
    self->start = token.end;
    self->brackets = 0;
    self->within_row = false;
    return hand_over(self, text_slice(text + start, token.end - start));
}

// `scanned` is at the newline before the next row, or within a long row. A row never starts with a backslash and a dot.
static Error *take_rows(Splitter *self, bool *stalled) {
    const char *from = self->pending.data + self->scanned, *end = self->pending.data + self->pending.length;
    if (!self->within_row && *from == '\r') {
        self->start = ++self->scanned;
        return NULL;
    }
    const char *mark = memmem(from, (size_t)(end - from), "\n\\.", 3);
    const char *last = mark ? mark : memrchr(from, '\n', (size_t)(end - from)), *first = from + !self->within_row;
    bool has_whole_rows = last && last >= first;
    if (!mark && !has_whole_rows && (*stalled = end - from < LONG_ROW)) return NULL;
    const char *upto = mark || has_whole_rows ? last + 1 : end;
    if (upto > first && self->handler->rows) TRY(self->handler->rows(self->context, first, (size_t)(upto - first)));
    self->within_row = !mark && !has_whole_rows;
    self->start = self->scanned = (size_t)((mark ? mark + 3 : self->within_row ? end : last) - self->pending.data);
    self->in_rows = !mark;
    return mark && self->handler->end_of_rows ? self->handler->end_of_rows(self->context) : NULL;
}

static Error *take_pending(Splitter *self) {
    for (bool stalled = false; !stalled && self->scanned < self->pending.length;)
        TRY(self->in_rows ? take_rows(self, &stalled) : take_token(self, &stalled));
    buffer_drop(&self->pending, self->start);
    self->scanned -= self->start;
    if (self->in_statement) self->previous.start -= self->start, self->previous.end -= self->start;
    self->start = 0;
    // Looking again after every write would take quadratic time over a very long string.
    self->wanted = self->pending.length + (self->pending.length - self->scanned) / 4;
    return NULL;
}

static Error *splitter_write(Sink *sink, const uint8_t *data, size_t length) {
    Splitter *self = (Splitter *)sink;
    buffer_append(&self->pending, data, length);
    if (self->pending.length > LONGEST_STATEMENT)
        return error_new(REASON_RESTORE_FAILED, "the dump holds a statement that no server would take");
    return self->pending.length < self->wanted ? NULL : take_pending(self);
}

static Error *splitter_finish(Sink *sink) {
    Splitter *self = (Splitter *)sink;
    buffer_add(&self->pending, "\n");
    TRY(take_pending(self));
    if (self->pending.length || self->in_rows) return cut_short();
    return self->handler->end ? self->handler->end(self->context) : NULL;
}

static void splitter_release(Sink *sink) {
    Splitter *self = (Splitter *)sink;
    buffer_free(&self->pending);
    if (self->handler->release) self->handler->release(self->context);
}

Sink *script_sink(const ScriptHandler *handler, void *context) {
    Splitter *self = NEW(Splitter);
    *self = (Splitter){.sink = {.write = splitter_write, .finish = splitter_finish, .release = splitter_release},
                       .handler = handler,
                       .context = context};
    return &self->sink;
}
