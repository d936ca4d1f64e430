// The source's side of the fingerprint.
//
// The dump tool shares its snapshot with nobody. So a session of ours takes one just before the tool does, and a table
// is compared only if nothing wrote to it in the moment between the two.
#pragma once

#include "job-runner/source/mysql/catalog.h"
#include "job-runner/source/mysql/scope.h"

typedef struct {
    int64_t writes, definitions; // the server's counters of statements
} Activity;

typedef struct {
    Place place;
    Objects *objects; // the database's, and FATE_KEPT if they are left out; borrowed
    const DumpScope *scope;
    bool wants_fingerprint;
    // Private
    Activity at_start, before_snapshot, after_snapshot;
    Objects before, after; // the tables on either side of the tool's snapshot
    Session *early, *late; // a snapshot on either side
    bool dump_began;
} Observation;

Error *observation_read_activity(Observation *observation) MUST_USE; // before `objects` are read
Error *observation_start(Observation *observation) MUST_USE;         // just before the tool starts
Error *observation_dump_began(Observation *observation) MUST_USE;    // once the tool has written of a table
// Warns of objects that the dump lacks, and gives the fingerprint if one is wanted. `dumped` is NULL if it is not
// known.
Error *observation_finish(Observation *observation, const Objects *dumped, Fingerprint **fingerprint) MUST_USE;
void observation_free(Observation *observation);
