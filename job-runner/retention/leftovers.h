// What dead runs left in a store: folders with no manifest, and open uploads.
//
// A store cannot tell a dead run from a slow one, so a folder goes only on evidence: its id ends in the token of a
// runner that is known to have ended, or it has lain untouched for longer than any run may last.
#pragma once

#include "job-runner/backup/schedule.h"

// Works from the destination's catalog as last listed. Adds to `*removed`.
Error *leftovers_remove(const Schedule *schedule, Destination *destination, const Strings *ended_runners,
                        int64_t *removed) MUST_USE;
