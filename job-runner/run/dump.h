// The dump of one artifact into every destination.
#pragma once

#include "job-runner/run/artifact.h"

#include <pthread.h>

// What one thread dumps with.
typedef struct {
    NewBackup *backup;
    bool take_fingerprints;
    pthread_mutex_t *mutex; // shared by the threads: for the report, the copies and the destinations' errors
    Store **stores;         // by destination, while other threads dump too; otherwise NULL
} Dumper;

void artifact_dump(const Dumper *dumper, Artifact *artifact); // leaves any failure in the artifact and the report
