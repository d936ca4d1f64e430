// Puts variables' values in place of $NAME and ${NAME}. What is not set becomes a placeholder, never an empty text.
#pragma once

#include "job-runner/import/forms/state.h"

#define NAME_LETTERS "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789_"

typedef enum {
    DIALECT_COMPOSE, // $NAME; ${NAME} with :- - :+ + :? ?; $$ for a dollar
    DIALECT_SHELL,   // the same, with := and = and with quotes in a default
    DIALECT_BRACES,  // ${NAME} with a default at most, as backupctl, envsubst and Flux have it
} Dialect;

typedef struct {
    Import *import;
    Dialect dialect;
    const Json *layers[3]; // the first that has a name wins; each is optional
    Json *assigned;        // optional; gets what ${NAME:=default} sets
} Scope;

const char *scope_value(const Scope *scope, const char *name); // NULL if it is not set
// The value, for NAME with no "=" in a list of variables; a placeholder if it is not set.
char *scope_pass_on(const Scope *scope, const char *name);
bool import_can_expand(Import *import, size_t bytes); // counts them against the limit of one import

// Expands the dollar at `*text` and what belongs to it, and moves past that.
void interpolate_one(const Scope *scope, const char **text, Buffer *out);
char *interpolate(const Scope *scope, const char *text);
void interpolate_tree(const Scope *scope, Json *node); // every value, and no key
