// What a dump holds, from one pass over it.
#pragma once

#include "job-runner/source/mysql/objects.h"
#include "job-runner/source/mysql/sql/reader.h"

// Holdfast's own line in a dump: JSON with what the tool leaves out, and what the dump is not meant to hold.
#define NOTES_MARK "-- Holdfast: "
#define DUMP_TRAILER "\n-- Dump completed"

typedef struct {
    const char *name; // of the artifact, which picks the part of a dump of several databases; borrowed
    Objects objects;
    // database           as the dump names it
    // notes              see NOTES_MARK; absent from a dump of an older release or another tool
    // options            characterSet and collation, if it creates its database
    // needs              variable -> the values that a server must know to load it, as keys
    // otherDatabases     whose statements are passed over
    // largestValue       {size, table}
    // changesServer, hasForeignKeys, hasDirectories
    Json *about;
    const Object *inserting; // private
} DumpContents;

DumpContents contents_new(const char *name);
void contents_free(DumpContents *contents);
Sink *contents_sink(DumpContents *contents, Sink *next); // `next` is only finished
// A compact form, for the time between a survey and a plan.
void contents_store(const DumpContents *contents, Json *into);
DumpContents contents_recall(const char *name, const Json *stored, bool fold_table_names);

const char *contents_database(const DumpContents *contents); // the name that the source had
bool contents_include(const DumpContents *contents, const Subject *subject, const DumpPosition *position);
