#include "job-runner/source/mysql/sql/lexer.h"

#include "common/base/text.h"

#include <ctype.h>

// No token is told from another by more than LOOKAHEAD bytes. MariaDB skips the comments for MySQL 5.7 and later.
enum { LOOKAHEAD = 32, FIRST_DISPUTED_VERSION = 50700, SANDBOX_VERSION = 999999 };
static const size_t UNCLOSED = SIZE_MAX;

void lexer_set_mode(Lexer *lexer, const char *sql_mode) {
    lexer->ansi_quotes = sql_mode && strcasestr(sql_mode, "ANSI");
    lexer->no_backslash_escapes = sql_mode && strcasestr(sql_mode, "NO_BACKSLASH_ESCAPES");
}

static bool begins(const char *text, size_t length, const char *prefix) {
    return *prefix && length >= strlen(prefix) && memcmp(text, prefix, strlen(prefix)) == 0;
}

static bool is_word_byte(char byte) {
    return isalnum((uint8_t)byte) || byte == '_' || byte == '$' || (uint8_t)byte >= 0x80;
}

static size_t through(const char *text, size_t length, size_t from, const char *end, size_t end_length) {
    const char *found = memmem(text + from, length - from, end, end_length);
    return found ? (size_t)(found - text) + end_length : UNCLOSED;
}

static size_t quoted_length(const char *text, size_t length, bool escapes) {
    for (size_t i = 1; i < length; i++) {
        bool doubled = text[i] == *text && i + 1 < length && text[i + 1] == *text;
        if (doubled || (escapes && text[i] == '\\'))
            i++;
        else if (text[i] == *text)
            return i + 1;
    }
    return UNCLOSED;
}

static TokenKind read_block_comment(const char *text, size_t length, size_t *used) {
    size_t opening = begins(text, length, "/*!") ? 3 : begins(text, length, "/*M!") ? 4 : 0;
    int version = 0;
    for (*used = opening; opening && *used < length && *used < opening + 6 && isdigit((uint8_t)text[*used]); ++*used)
        version = version * 10 + text[*used] - '0';
    if (opening && version != SANDBOX_VERSION)
        return opening == 3 && version < FIRST_DISPUTED_VERSION ? TOKEN_OLD_VERSION : TOKEN_VERSION;
    *used = through(text, length, 2, "*/", 2);
    return TOKEN_BLANK;
}

static TokenKind read_word(const Lexer *lexer, const char *text, size_t length, size_t *used) {
    // The body of a JavaScript routine: AS $tag$ ... $tag$
    for (size_t i = 1; lexer->after_as && *text == '$' && i < length && i < LOOKAHEAD && is_word_byte(text[i]); i++) {
        if (text[i] != '$') continue;
        *used = through(text, length, i + 1, text, i + 1);
        return TOKEN_STRING;
    }
    while (*used < length && is_word_byte(text[*used]) && !begins(text + *used, length - *used, lexer->delimiter))
        ++*used;
    return TOKEN_WORD;
}

static TokenKind read_token(const Lexer *lexer, const char *text, size_t length, size_t *used) {
    *used = 1;
    if (isspace((uint8_t)*text)) return TOKEN_BLANK;
    if (begins(text, length, lexer->delimiter)) {
        *used = strlen(lexer->delimiter);
        return TOKEN_DELIMITER;
    }
    if (*text == '#' || (begins(text, length, "--") && (length == 2 || (uint8_t)text[2] <= ' '))) {
        const char *end = memchr(text, '\n', length);
        *used = end ? (size_t)(end - text) : length;
        return TOKEN_LINE_COMMENT;
    }
    if (begins(text, length, "/*")) return read_block_comment(text, length, used);
    if (lexer->open_version && begins(text, length, "*/")) {
        *used = 2;
        return lexer->open_version;
    }
    if (*text == '`' || *text == '"' || *text == '\'') {
        bool name = *text == '`' || (*text == '"' && lexer->ansi_quotes);
        *used = quoted_length(text, length, !name && !lexer->no_backslash_escapes);
        return name ? TOKEN_NAME : TOKEN_STRING;
    }
    return is_word_byte(*text) ? read_word(lexer, text, length, used) : TOKEN_SYMBOL;
}

TokenKind lexer_next(Lexer *lexer, const char *text, size_t length, bool at_end, size_t *token_length) {
    TokenKind kind = read_token(lexer, text, length, token_length);
    if (*token_length == UNCLOSED || (!at_end && *token_length + LOOKAHEAD > length)) return TOKEN_INCOMPLETE;
    if (kind == TOKEN_OLD_VERSION || kind == TOKEN_VERSION) lexer->open_version = *text == '/' ? kind : 0;
    if (kind >= TOKEN_DELIMITER) lexer->after_as = *token_length == 2 && strncasecmp(text, "AS", 2) == 0;
    return kind;
}
