// mongodump's archive, as a stream: a magic number, a header and a document for each collection, and then blocks of
// documents, each under a header that names its collection. The last block of each gives a CRC.
#pragma once

#include "job-runner/source/mongodb/catalog.h"

#define ARCHIVE_MAGIC "\x6d\xe2\x99\x81"
#define ARCHIVE_TERMINATOR "\xff\xff\xff\xff"

typedef struct ArchiveReading ArchiveReading;
struct ArchiveReading {
    Collections collections; // sorted; with their counts and sizes once the sink is finished
    bool digests;            // of every collection's documents, and not of the stored functions alone
    Strings oplog_databases; // that the entries of its oplog name
    // Optional, and called when the collections are known. It may set `out`, which then gets an archive of those that
    // it gave a `loaded_as`, under that name in `out_database` and with the metadata that they have after the call.
    Error *(*on_collections)(ArchiveReading *reading, void *context);
    void *context;
    Sink *out; // borrowed, and not finished
    const char *out_database;
};
void archive_reading_free(ArchiveReading *reading);

// Fails at an archive that is malformed, cut short or at odds with its CRCs. Borrows `reading`, and `copy`, which is
// optional and gets the bytes as they are.
Sink *mongo_archive_sink(ArchiveReading *reading, Sink *copy);
