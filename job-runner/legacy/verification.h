// Checks old backups as holdfast verify checks our own.
#pragma once

#include "job-runner/legacy/layouts.h"
#include "job-runner/load/readback.h"

// Reads one dump or folder as far as the level in `result` asks, and lowers that level to what could be done.
// The error has the reason NotCheckable where nothing could: there is no key, and no stored hash.
Error *old_item_verify(const OldItem *item, const Readback *method, Verification *result) MUST_USE;
