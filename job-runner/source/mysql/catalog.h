// What a server says of one database. Each function takes a fixed number of sessions, whatever the number of tables.
#pragma once

#include "job-runner/source/mysql/objects.h"
#include "job-runner/source/mysql/query.h"

typedef struct {
    const MySql *server;
    const char *database;
} Place;

// Adds the tables, views and sequences that the login can see, with their counters and times of writing.
Error *catalog_read_tables(Place place, Objects *objects) MUST_USE;
Error *catalog_read_programs(Place place, Objects *objects) MUST_USE; // after the tables
// These fill in the objects that are not FATE_KEPT. A definition that the server does not show stays empty.
Error *catalog_read_definitions(Place place, Objects *objects, bool of_tables_too) MUST_USE;
Error *catalog_read_structure(Place place, Objects *objects) MUST_USE;

typedef VECTOR(Object *) TableList;
// Counts and digests the rows of `tables`, into their `rows` and `content`, within the session's transaction.
// With `history`, the rows of a system-versioned table include its old ones.
Error *catalog_digest_rows(Session *session, const TableList *tables, bool history) MUST_USE;

// The entries of a table or a sequence that come from its server, under the name `title`.
void catalog_describe_table(Fingerprint *fingerprint, const char *title, const Object *table);
// The entries that come from the text of an object's definition.
void catalog_describe_definition(Fingerprint *fingerprint, const Object *object);
#define ASPECT_COLUMNS "columns"
#define ASPECT_INDEXES "indexes"
#define ASPECT_COUNTER "next value"
