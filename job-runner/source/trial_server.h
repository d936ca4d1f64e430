// A throwaway server for a trial restore, in a scratch directory and never as root.
#pragma once

#include "job-runner/stream/process.h"
#include "job-runner/stream/scratch.h"

typedef struct {
    Scratch directory;
    Strings environment; // of its programs
    int stop_signal;     // SIGKILL if 0
    Process *process;
} TrialServer;

Error *trial_server_run(TrialServer *server, const Strings *argv) MUST_USE; // a program that sets it up
// Starts it, and waits until `probe` succeeds.
Error *trial_server_start(TrialServer *server, const Strings *argv, Error *(*probe)(void *context),
                          void *context) MUST_USE;
void trial_server_close(TrialServer *server); // removes its data; safe on a zeroed value
