// One statement as tokens, which can be replaced while the text between them stays as it is.
// A position beyond the tokens, as one before the first becomes, is allowed everywhere and matches nothing.
#pragma once

#include "common/base/buffer.h"
#include "common/base/error.h"
#include "job-runner/source/mysql/sql/lexer.h"

typedef struct {
    uint32_t start, length;
    TokenKind kind;
    char *replacement;
} Token;

typedef struct {
    char *text; // without the marks of old versioned comments
    VECTOR(Token) tokens;
    bool no_backslash_escapes;
    bool versioned; // it starts in a versioned comment
} Statement;

enum { STATEMENT_LIMIT = 4 << 20 };

Error *statement_parse(const char *text, size_t length, const char *sql_mode, Statement *statement) MUST_USE;
void statement_free(Statement *statement);
#define auto_statement CLEANUP(statement_free)

// Is the token one of `choices`? They are keywords in any case, or symbols, with spaces between them.
bool token_is(const Statement *statement, size_t at, const char *choices);
bool token_take(const Statement *statement, size_t *at, const char *choices); // moves past it if it is
bool token_is_name(const Statement *statement, size_t at);                    // quoted or not
TokenKind token_kind(const Statement *statement, size_t at);
char *token_value(const Statement *statement, size_t at); // without quotes and escapes
// The first of `choices` from `at` on that is not within further parentheses, or the ")" that ends these, or the end.
size_t statement_find(const Statement *statement, size_t at, const char *choices);

void statement_replace(Statement *statement, size_t from, size_t to, const char *text); // `to` is not included
char *statement_print(const Statement *statement);
char *statement_print_part(const Statement *statement, size_t from, size_t to);

char *mysql_identifier(const char *name);
char *mysql_qualified(const char *database, const char *name);
char *mysql_literal(const char *text); // for a session with backslash escapes
