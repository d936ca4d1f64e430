// Presents an old tool's backup as one of ours, so that the one restore path serves both. It is read once to the end
// first, which checks it and gives the manifest; the restore then reads it again, held against that.
#pragma once

#include "job-runner/restore/restore.h"

typedef struct Parts Parts;
typedef struct {
    Destination destination; // its store gives the plain artifacts
    Backup *backup;
    Json *manifest;
    Parts *parts;
} Adoption;

// Leaves `backup` NULL unless the order means an old backup. The schedule must have been listed.
Error *adoption_open(Adoption *adoption, const Schedule *schedule, const RestoreOrder *order) MUST_USE;
void adoption_close(Adoption *adoption);
