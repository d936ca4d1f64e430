// Holdfast's own queries, in sessions whose settings do not depend on the server's. Answers are read row by row.
#pragma once

#include "job-runner/source/mysql/client.h"

// A condition on a schema's name that the server can look up, and that tells upper from lower case.
#define IS_HERE(column) column " = DATABASE() AND CAST(" column " AS BINARY) = CAST(DATABASE() AS BINARY)"
#define TABLE_IS_HERE IS_HERE("table_schema")
#define ROUTINE_IS_HERE IS_HERE("routine_schema")
#define TRIGGER_IS_HERE IS_HERE("event_object_schema")
#define EVENT_IS_HERE IS_HERE("event_schema")
#define LIBRARY_IS_HERE IS_HERE("library_schema")
#define SCHEMA_IS_HERE IS_HERE("schema_name")
#define REFERENCED_TABLE_IS_HERE IS_HERE("referenced_table_schema")

enum { CELL_LIMIT = 12 };
typedef struct {
    const char *cells[CELL_LIMIT]; // "" beyond the last, and "NULL" for NULL
    size_t step;                   // in mysql_run_steps
} Row;

typedef struct {
    Error *(*on_row)(void *context, const Row *row); // optional
    void *context;
} RowHandler;

char *mysql_session_settings(const MySql *server); // the statements that start each of these sessions
Sink *mysql_row_sink(RowHandler handler);          // reads the client's output
// `database` may be NULL in all of these.
Error *mysql_each_row(const MySql *server, const char *database, const char *sql, RowHandler handler) MUST_USE;
Error *mysql_execute(const MySql *server, const char *database, const char *sql) MUST_USE;
Error *mysql_column(const MySql *server, const char *database, const char *sql, Strings *first_cells) MUST_USE;
// Adds the first two cells of each row to `object`, as a key and its value.
Error *mysql_pairs(const MySql *server, const char *database, const char *sql, Json *object) MUST_USE;

// Many steps in few sessions, which go on after a step that the server refuses.
typedef struct {
    size_t count;
    const char *opening;                                                  // of each session; optional
    Error *(*write)(void *context, size_t step, Buffer *script);          // may add nothing, and may be asked twice
    Error *(*on_row)(void *context, const Row *row);                      // optional
    Error *(*on_refusal)(void *context, size_t step, const Error *error); // optional; an error ends the run
    void *context;
} Steps;
Error *mysql_run_steps(const MySql *server, const char *database, const Steps *steps) MUST_USE;

// One connection that outlasts its queries, for a snapshot or a lock. The first error ends it.
typedef struct Session Session;
Error *session_open(const MySql *server, const char *database, Session **session) MUST_USE;
Error *session_run(Session *session, const char *sql, RowHandler handler) MUST_USE;
void session_close(Session *session);
DEFINE_CLEANUP(Session, session_close)
