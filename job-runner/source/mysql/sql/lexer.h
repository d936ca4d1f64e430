// Cuts MySQL's SQL into tokens. What stands in a versioned comment, such as /*!50003 ... */, counts as SQL.
#pragma once

#include "common/base/memory.h"

typedef enum {
    TOKEN_INCOMPLETE, // more text could change what it is
    TOKEN_BLANK,      // white space or a block comment
    TOKEN_LINE_COMMENT,
    TOKEN_OLD_VERSION, // either end of a versioned comment that every supported server runs
    TOKEN_VERSION,     // either end of another
    TOKEN_DELIMITER,
    TOKEN_WORD,
    TOKEN_NAME, // a quoted identifier
    TOKEN_STRING,
    TOKEN_SYMBOL,
} TokenKind;

enum { DELIMITER_LIMIT = 15 };

typedef struct {
    bool ansi_quotes, no_backslash_escapes;
    char delimiter[DELIMITER_LIMIT + 1]; // empty for none
    TokenKind open_version;              // how the versioned comment began that we are in; zero outside one
    bool after_as;
} Lexer;

void lexer_set_mode(Lexer *lexer, const char *sql_mode); // NULL is the default mode
// The token that `text`, which is not empty, starts with. With `at_end`, only one that is never closed is incomplete.
TokenKind lexer_next(Lexer *lexer, const char *text, size_t length, bool at_end, size_t *token_length);
