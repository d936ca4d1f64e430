// A throwaway PostgreSQL server in a scratch directory. It listens on a Unix socket alone.
#pragma once

#include "job-runner/source/postgres/connection.h"
#include "job-runner/stream/process.h"
#include "job-runner/stream/scratch.h"

#define SCRATCH_SUPERUSER "holdfast_verify"

typedef struct {
    Scratch directory;
    Process *process;
    Server server;
} ScratchServer;

Error *scratch_server_start(ScratchServer *scratch, int major) MUST_USE;
void scratch_server_stop(ScratchServer *scratch); // removes its data; safe after a failed start
