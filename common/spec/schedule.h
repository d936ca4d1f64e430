// A BackupSchedule, as the JSON that the CRD describes.
#pragma once

#include "common/base/json.h"
#include "common/time/cron.h"

// Checks what the CRD's rules cannot: that the date exists, the zone is known and the keys' checksums hold.
// The spec must have its defaults. `cron` borrows from it.
Error *schedule_check(const Json *spec, Cron *cron) MUST_USE;
// Applies the CRD's defaults and rules to a whole resource, then schedule_check.
Error *schedule_validate(Json *schedule) MUST_USE;

const char *object_name(const Json *object);
const char *object_namespace(const Json *object);

// The phases of a BackupRun and a BackupRestore.
#define PHASE_PENDING "Pending"
#define PHASE_RUNNING "Running"
#define PHASE_SUCCEEDED "Succeeded"
#define PHASE_PARTIALLY_FAILED "PartiallyFailed"
#define PHASE_FAILED "Failed"
#define PHASE_SKIPPED "Skipped"
bool phase_is_final(const char *phase);

// Folds a finished run's status into what its schedule remembers: lastRun, lastSuccess, lastVerification
// and lastRecheck. Runs may come in any order, and more than once.
void schedule_remember(Json *memory, const char *run_name, const Json *run_status);
