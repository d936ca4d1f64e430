// Which backup a restore reads, from where, and which of its artifacts.
#pragma once

#include "job-runner/legacy/adoption.h"
#include "job-runner/load/copies.h"
#include "job-runner/restore/order.h"
#include "job-runner/wal/recovery.h"

typedef struct {
    const ManifestEntry *artifact;
    const char *name; // in the target
} ChosenArtifact;

typedef struct {
    const char *id;
    Manifest manifest;
    Copies copies;
    Adoption adoption;
    WalInventory inventory;
    WalRecovery recovery; // of a base backup, if it goes beyond its end
    bool failed_its_trial;
    VECTOR(ChosenArtifact) artifacts;
} Selection;

Error *selection_open(Selection *selection, Schedule *schedule, const RestoreOrder *order, Report *report) MUST_USE;
bool selection_is_physical(const Selection *selection);
void selection_close(Selection *selection);
