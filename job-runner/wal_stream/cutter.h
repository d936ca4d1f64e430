// Checks the WAL of one connection as it arrives, and cuts it into chunks for the uploader.
#pragma once

#include "job-runner/source/postgres/physical/replication.h"
#include "job-runner/wal/records.h"
#include "job-runner/wal_stream/uploader.h"

enum { TAIL_SIZE = 512 };

// Where the archive ends, counting what the uploader has yet to store.
typedef struct {
    ChainId chain;
    Timeline timeline;
    Lsn lsn;
    bool has_tail; // false until a chunk of this timeline has been cut
    uint32_t tail;
    int64_t time, data_time; // as in WalSpan
} StreamPosition;

typedef struct {
    const PointInTimeSpec *spec;
    Uploader *uploader;
    StreamPosition *position;
    Upload *pending;      // its bytes follow `position`
    bool trusts_clock;    // the server is the timeline's primary, so having all its WAL means having all commits
    int64_t flush_delay;  // for which it may hold a commit unflushed
    WalParser parser;     // its position is what has been received
    Lsn server_end;       // as last told
    int64_t known_until;  // every commit until this moment has been received
    double current_at;    // as in Upload
    double pending_since; // on the monotonic clock
    int64_t last_commit, keepalive_moment;
    uint8_t tail[TAIL_SIZE];
    size_t tail_length;
} Cutter;

// Sets the parser's position, to stream from. It is a little early, so that the server shows that it has the same WAL.
// `cutter` must not move afterwards.
void cutter_begin(Cutter *cutter);
// Fails with WalGap if the server's WAL differs from the stored, and with Stalled if the uploader takes no more.
Error *cutter_take(Cutter *cutter, const WalMessage *message) MUST_USE;
void cutter_offer_if_due(Cutter *cutter);
// Offers what is pending or, with nothing, a chunk that records the time. Says whether it was taken in `seconds`.
bool cutter_offer(Cutter *cutter, double seconds);
