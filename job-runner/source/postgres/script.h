// Cuts the SQL that pg_dump, pg_dumpall or pg_restore writes into statements. No psql reads it, so none of its commands
// can run.
#pragma once

#include "job-runner/source/postgres/statement.h"
#include "job-runner/stream/sink.h"

// A plain dump holds its database's properties in comments that start so and go on percent-encoded, since psql would
// apply them to the database of the original's name. They come to `statement` like any other.
#define PROPERTY_COMMENT "-- Holdfast: "

typedef struct {
    Error *(*statement)(void *context, const Statement *statement);
    // After a COPY FROM stdin, in pieces that end with a row unless the row is very long. Both are optional.
    Error *(*rows)(void *context, const char *data, size_t length);
    Error *(*end_of_rows)(void *context);
    Error *(*connect)(void *context, const char *database);
    Error *(*end)(void *context);   // optional
    void (*release)(void *context); // optional
} ScriptHandler;

Sink *script_sink(const ScriptHandler *handler, void *context);
