// Splits a script into commands and their words, by the rules of a POSIX shell with Bash's arrays. It runs nothing.
//
// Assignments and sourced files give variables their values. What only running the script could tell becomes a
// placeholder: a command's output, an argument, or a variable that a condition may have changed.
#pragma once

#include "job-runner/import/forms/interpolation.h"

// `words` has at least one, and may start with assignments and keywords. `scope` has the variables at that point.
typedef Error *(*CommandVisitor)(const Strings *words, const Scope *scope, void *context);
Error *shell_read(Import *import, const char *path, const char *text, CommandVisitor visit, void *context) MUST_USE;

// For a text whose quotes count, but in which nothing is expanded. `is_one_command` is optional.
Error *shell_split(const char *text, Strings *words, bool *is_one_command) MUST_USE;

// The lexer, for shell.c. With no import in its scope, it expands nothing.
typedef struct {
    Scope scope;
    const char *path, *text, *at;
    Strings heredoc_ends;
} Lexer;

// Appends the words up to the next operator, and gives that: one of ; & | ( ) or a newline, or NUL at the end.
// Redirections are left out. && and || are both given as '|', and a lone | as ';'.
Error *shell_next_command(Lexer *lexer, Strings *words, char *ending) MUST_USE;
