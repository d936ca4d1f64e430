// Which finished BackupRuns are beyond spec.history. Pure.
#pragma once

#include "controller/cache/family.h"

// Gives copies of their metadata. Only the schedule's own runs count: one made by hand may come from Git, which would
// bring it back and so run it again.
Json *history_surplus(const Family *family);
