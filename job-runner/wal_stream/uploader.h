// Stores chunks of WAL in one destination, in order and on a thread of its own, so that the store never holds up the
// connection to the server. It retries each until it is stored or the stream ends.
#pragma once

#include "common/base/lock.h"
#include "job-runner/backup/schedule.h"
#include "job-runner/wal/archive.h"

typedef struct {
    ChainId chain;
    WalChunk chunk;
    Buffer data;
    WalFork fork;      // in place of the chunk, if it has a timeline; `data` is then the history
    double current_at; // on the monotonic clock: the server had no later WAL then, or only younger
} Upload;

typedef struct {
    const Schedule *schedule;
    const Destination *destination;
    pthread_t thread;
    pthread_mutex_t mutex; // for the rest
    pthread_cond_t changed;
    WalArchive archive; // without the chunks: the spans say enough
    Upload upload;
    bool has_upload, wants_listing, is_ending;
    Error *error;      // of the last attempt
    double secured_at; // all that the server had then is stored
    ChainId last_chain;
    WalChunk last_chunk; // that was stored
} Uploader;

void uploader_start(Uploader *uploader, const Schedule *schedule, const Destination *destination);
void uploader_stop(Uploader *uploader); // gives the last upload some seconds, and frees
// Takes `upload` and zeroes it, unless the one before has not ended within `seconds`.
bool uploader_offer(Uploader *uploader, Upload *upload, double seconds);
bool uploader_await_idle(Uploader *uploader, double seconds);
void uploader_list_again(Uploader *uploader);                  // it is not idle until it has
void uploader_note_current(Uploader *uploader, double moment); // nothing is left to offer as of then
