// Presents an old tool's backup as one of ours, so that the one restore path serves both. It is read once to the end
// first, which checks it and gives the manifest; the restore then reads it again, held against that.
#pragma once

#include "common/types/generated/manifest.h"
#include "job-runner/backup/schedule.h"
#include "job-runner/crypto/keyring.h"

typedef struct Parts Parts;
typedef struct {
    Destination destination; // its store gives the plain artifacts
    Backup *backup;
    Manifest manifest;
    Parts *parts;
} Adoption;

// What a restore asks for.
typedef struct {
    BackupChoice choice;
    const Keyring *keyring;
    const Strings *databases; // empty for all
    RestorePart only;         // unset for both
} BackupRequest;

// Leaves `backup` NULL unless the request means an old backup. The schedule must have been listed.
Error *adoption_open(Adoption *adoption, const Schedule *schedule, const BackupRequest *request) MUST_USE;
void adoption_close(Adoption *adoption);
