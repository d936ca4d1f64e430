#include "job-runner/source/mysql/sql/statement.h"

#include "common/base/text.h"

enum { TOKEN_LIMIT = 500000 };

Error *statement_parse(const char *text, size_t length, const char *sql_mode, Statement *statement) {
    if (length > STATEMENT_LIMIT || memchr(text, '\0', length))
        return error_new(REASON_UNSUPPORTED_DUMP, "a statement is too long, or is not text");
    Lexer lexer = {0};
    lexer_set_mode(&lexer, sql_mode);
    *statement = (Statement){.text = text_slice(text, length), .no_backslash_escapes = lexer.no_backslash_escapes};
    for (size_t at = 0, used = 0; at < length; at += used) {
        TokenKind kind = lexer_next(&lexer, text + at, length - at, true, &used);
        if (kind == TOKEN_INCOMPLETE || statement->tokens.count == TOKEN_LIMIT)
            return error_new(REASON_UNSUPPORTED_DUMP, "a statement is too long, or has an open quote");
        if (!statement->tokens.count) statement->versioned = lexer.open_version;
        if (kind == TOKEN_OLD_VERSION) memset(statement->text + at, ' ', used);
        if (kind >= TOKEN_WORD)
            *VECTOR_ADD(&statement->tokens) = (Token){.start = (uint32_t)at, .length = (uint32_t)used, .kind = kind};
    }
    return NULL;
}

void statement_free(Statement *statement) {
    VECTOR_EACH(token, &statement->tokens) {
        free(token->replacement);
    }
    free(statement->tokens.items);
    free(statement->text);
    *statement = (Statement){0};
}

TokenKind token_kind(const Statement *statement, size_t at) {
    return at < statement->tokens.count ? statement->tokens.items[at].kind : TOKEN_INCOMPLETE;
}

bool token_is(const Statement *statement, size_t at, const char *choices) {
    if (token_kind(statement, at) != TOKEN_WORD && token_kind(statement, at) != TOKEN_SYMBOL) return false;
    const Token *token = &statement->tokens.items[at];
    for (size_t length = 0; *choices; choices += length + (choices[length] == ' ')) {
        length = strcspn(choices, " ");
        if (length == token->length && strncasecmp(statement->text + token->start, choices, length) == 0) return true;
    }
    return false;
}

bool token_take(const Statement *statement, size_t *at, const char *choices) {
    bool found = token_is(statement, *at, choices);
    *at += found;
    return found;
}

bool token_is_name(const Statement *statement, size_t at) {
    return token_kind(statement, at) == TOKEN_WORD || token_kind(statement, at) == TOKEN_NAME;
}

char *token_value(const Statement *statement, size_t at) {
    if (at >= statement->tokens.count) return text_copy("");
    const Token *token = &statement->tokens.items[at];
    const char *text = statement->text + token->start;
    if (!strchr("`'\"", *text)) return text_slice(text, token->length);
    Buffer value = {0};
    for (size_t i = 1; i + 1 < token->length; i++) {
        bool escaped = text[i] == '\\' && token->kind == TOKEN_STRING && !statement->no_backslash_escapes;
        i += escaped || text[i] == *text;
        buffer_append(&value, escaped && text[i] == 'n' ? "\n" : escaped && text[i] == 'r' ? "\r" : &text[i], 1);
    }
    return buffer_take(&value);
}

size_t statement_find(const Statement *statement, size_t at, const char *choices) {
    for (int depth = 0; at < statement->tokens.count; at++) {
        if (depth == 0 && (token_is(statement, at, choices) || token_is(statement, at, ")"))) return at;
        depth += token_is(statement, at, "(") - token_is(statement, at, ")");
    }
    return statement->tokens.count;
}

void statement_replace(Statement *statement, size_t from, size_t to, const char *text) {
    for (size_t at = from; at < to && at < statement->tokens.count; at++)
        text_replace(&statement->tokens.items[at].replacement, text_copy(at == from ? text : ""));
}

static char *print(const Statement *statement, size_t from, size_t to, size_t start, size_t end) {
    Buffer text = {0};
    for (size_t at = from; at < to; at++) {
        const Token *token = &statement->tokens.items[at];
        if (!token->replacement) continue;
        buffer_append(&text, statement->text + start, token->start - start);
        buffer_add(&text, token->replacement);
        start = token->start + token->length;
    }
    buffer_append(&text, statement->text + start, end - start);
    return text_trim(buffer_take(&text));
}

char *statement_print(const Statement *statement) {
    return print(statement, 0, statement->tokens.count, 0, strlen(statement->text));
}

char *statement_print_part(const Statement *statement, size_t from, size_t to) {
    if (to > statement->tokens.count) to = statement->tokens.count;
    if (from >= to) return text_copy("");
    size_t end = to < statement->tokens.count ? statement->tokens.items[to].start : strlen(statement->text);
    return print(statement, from, to, statement->tokens.items[from].start, end);
}

static char *quote(const char *text, const char *doubled) {
    Buffer quoted = {0};
    buffer_append(&quoted, doubled, 1);
    for (; *text; text++) {
        if (strchr(doubled, *text)) buffer_append(&quoted, text, 1);
        buffer_append(&quoted, text, 1);
    }
    buffer_append(&quoted, doubled, 1);
    return buffer_take(&quoted);
}

char *mysql_identifier(const char *name) {
    return quote(name, "`");
}

char *mysql_qualified(const char *database, const char *name) {
    auto_free char *first = mysql_identifier(database);
    auto_free char *second = mysql_identifier(name);
    return text_format("%s.%s", first, second);
}

char *mysql_literal(const char *text) {
    return quote(text, "'\\");
}
