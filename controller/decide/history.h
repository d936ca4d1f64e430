// Which finished BackupRuns are beyond spec.history. Pure.
#pragma once

#include "controller/objects/family.h"

// Borrows them; free `items`. Only the schedule's own runs count: one made by hand may come from Git, which would
// bring it back and so run it again.
Workloads history_surplus(const Family *family);
