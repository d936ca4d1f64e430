// Receives the server's WAL for one destination, on a thread of its own, and connects again after every failure.
#pragma once

#include "common/types/generated/status.h"
#include "job-runner/wal_stream/cutter.h"

typedef struct {
    const Schedule *schedule;
    char *slot;
    Uploader uploader;
    pthread_t thread;
    StreamPosition position; // the thread's own

    pthread_mutex_t mutex; // for the rest
    Error *error;          // what keeps it from receiving
    bool is_unlimited;     // the slot may hold any amount of WAL
    WalGap last_gap;
} WalReceiver;

void receiver_start(WalReceiver *receiver, const Schedule *schedule, const Destination *destination);
void receiver_join(WalReceiver *receiver); // after the process was cancelled; it has then offered all that it had
void receiver_free(WalReceiver *receiver);
