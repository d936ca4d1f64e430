// What a statement of a dump does, and to which object.
#pragma once

#include "common/base/text.h"
#include "job-runner/source/mysql/sql/statement.h"

// In the order of their creation, but for views, which follow routines.
typedef enum {
    KIND_TABLE,
    KIND_SEQUENCE,
    KIND_VIEW,
    KIND_LIBRARY,
    KIND_FUNCTION,
    KIND_PROCEDURE,
    KIND_PACKAGE,
    KIND_PACKAGE_BODY,
    KIND_TRIGGER,
    KIND_EVENT,
    KIND_COUNT,
} ObjectKind;

const char *kind_word(ObjectKind kind);  // "package body", for people and for SQL
ObjectKind kind_named(const char *word); // in any case; KIND_COUNT if there is none
bool kind_is_stored(ObjectKind kind);    // a table or a sequence; the others are called programs
bool kind_is_routine(ObjectKind kind);

typedef enum {
    VERB_UNKNOWN,
    VERB_NEEDLESS,    // locks, transactions and the like, which a load into new tables does without
    VERB_SERVER_WIDE, // accounts, plugins, replication
    VERB_SET,
    VERB_USE,
    VERB_CREATE_DATABASE,
    VERB_ALTER_DATABASE,
    VERB_CREATE,
    VERB_DROP,
    VERB_CHANGE, // of one table's definition or statistics, or of a sequence's value
    VERB_INSERT, // up to its VALUES
} Verb;

typedef struct {
    size_t from, to; // tokens; `to` is not included
} Span;

typedef struct {
    Verb verb;
    ObjectKind kind;
    char *database, *name; // `database` is NULL unless the statement names one
    Span name_at;          // with the database
    char *definer;         // `user`@`host`, or a `role`; NULL if it names none
    Span definer_at;       // the whole clause
    char *table;           // of a trigger
    Span table_at;
} Subject;

Subject subject_of(const Statement *statement);
void subject_free(Subject *subject);
#define auto_subject CLEANUP(subject_free)

// Reads "name" or "database.name". `database` may be NULL. The name is NULL if there is none at `at`.
char *subject_read_name(const Statement *statement, size_t at, char **database, Span *span);
char *mysql_account(const char *user, const char *host); // a NULL host makes it a role of MariaDB

// A digest of a CREATE statement that is the same for a dump's text and the server's own. It leaves out the definer
// and a table's counter. `sql_mode` is NULL for the kinds that keep none.
Label subject_digest(const Statement *statement, const Subject *subject, const char *sql_mode);
char *sql_mode_without(const char *sql_mode, const char *member);
