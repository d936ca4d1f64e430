// Reads a dump statement by statement, as the mysql client would, in bounded memory. The dump is untrusted.
#pragma once

#include "job-runner/source/mysql/sql/rows.h"
#include "job-runner/source/mysql/sql/settings.h"
#include "job-runner/source/mysql/sql/subject.h"

typedef struct {
    DumpSettings settings;
    char *database; // of the last USE, or NULL
    RowCopier rows; // discards an INSERT's rows, unless `on_statement` calls rows_begin
    int64_t line;
} DumpPosition;

typedef struct {
    // For every statement but a SET or a needless one. It may change the statement.
    Error *(*on_statement)(void *context, Statement *statement, const Subject *subject, DumpPosition *position);
    Error *(*on_rows_end)(void *context, const RowCopier *rows); // optional
    void (*on_comment)(void *context, const char *line);         // optional; for those between statements
    void *context;
} DumpHandler;

// It writes nothing to `next`, which it owns and finishes, and which may be NULL.
Sink *dump_reader_sink(DumpHandler handler, Sink *next);
