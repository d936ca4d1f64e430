// What dead runs left in a store: folders with no manifest, and open uploads.
//
// A store cannot tell a dead run from a slow one, so a folder goes only on evidence: its id ends in the token of a
// runner that is known to have ended, or it has lain untouched for longer than any run may last. That it has no
// manifest must hold in two more listings, and when the manifest is asked for by name.
#pragma once

#include "job-runner/backup/schedule.h"

// Starts from the destination's catalog as last listed, and may renew it. Adds to `*removed`.
Error *leftovers_remove(const Schedule *schedule, Destination *destination, const Strings *ended_runners,
                        int64_t *removed) MUST_USE;
