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
    Json *about;             // private
    const Object *inserting; // private
} DumpContents;

DumpContents contents_new(const char *name);
void contents_free(DumpContents *contents);
Sink *contents_sink(DumpContents *contents, Sink *next); // `next` is only finished
// A compact form, for the time between a survey and a plan.
void contents_store(const DumpContents *contents, Json *into);
DumpContents contents_recall(const char *name, const Json *stored, bool fold_table_names);

const char *contents_database(const DumpContents *contents); // the name that the source had
Strings contents_other_databases(const DumpContents *contents);
bool contents_change_server(const DumpContents *contents);
bool contents_have_foreign_keys(const DumpContents *contents);
bool contents_have_directories(const DumpContents *contents);
const Json *contents_needs(const DumpContents *contents);             // by variable, each with its values as keys
const Json *contents_needed_engines(const DumpContents *contents);    // as keys
const Json *contents_needed_time_zones(const DumpContents *contents); // as keys

typedef struct {
    int64_t size;
    const char *table; // borrowed
} LargestValue;
LargestValue contents_largest_value(const DumpContents *contents);

// What the notes and the dump's CREATE DATABASE say. Each member is borrowed, and NULL if the dump does not say.
typedef struct {
    bool has_notes;
    const Json *scope, *grants; // for scope_read, and as grants_read gives them
    const char *character_set, *collation, *comment, *encryption;
} DumpDetails;
DumpDetails contents_details(const DumpContents *contents);

bool contents_include(const DumpContents *contents, const Subject *subject, const DumpPosition *position);
