// Restores one backup into its engine, or as plain files into a directory.
#pragma once

#include "job-runner/crypto/keyring.h"
#include "job-runner/report/report.h"
#include "job-runner/restore/choice.h"
#include "job-runner/restore/order.h"

// The schedule must have been listed. Fills in `report`, but leaves its failure and its end to restore_conclude.
Error *restore_backup(Schedule *schedule, const RestoreOrder *order, Report *report) MUST_USE;
void restore_conclude(Report *report, Error *error); // takes `error`
