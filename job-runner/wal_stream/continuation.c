#include "job-runner/wal_stream/continuation.h"

#include <inttypes.h>

Error *position_from_archive(const WalArchive *archive, const ServerIdentity *server, StreamPosition *position) {
    const WalChain *chain = wal_archive_newest_chain(archive, server->system);
    const WalChain *other = wal_archive_newest_chain(archive, 0);
    *position = (StreamPosition){0};
    if (!chain && other)
        return error_new(REASON_WAL_GAP,
                         "the server's system identifier is %" PRIu64 ", and that of the stored WAL %" PRIu64,
                         server->system, other->id.system);
    if (!chain) return NULL;
    const WalSpan *span = chain_last_span(chain);
    *position = (StreamPosition){.chain = chain->id,
                                 .timeline = span->timeline,
                                 .lsn = span->end,
                                 .has_tail = true,
                                 .tail = span->tail,
                                 .time = span->time,
                                 .data_time = span->data_time};
    if (chain->id.segment_size == server->segment_size) return NULL;
    return error_new(REASON_WAL_GAP, "the server's WAL has been reset to another segment size");
}

static Error *server_is_behind(const ServerIdentity *server, const StreamPosition *position) {
    return FAIL_AS(server->is_standby ? ERROR_TRANSIENT : ERROR_PERMANENT,
                   server->is_standby ? REASON_SERVER_BEHIND : REASON_WAL_GAP, "Point the schedule at the primary.",
                   "the server is at %s on timeline %u, behind the stored WAL at %s on timeline %u",
                   lsn_label(server->position).text, server->timeline, lsn_label(position->lsn).text,
                   position->timeline);
}

Error *position_find_fork(PGconn *connection, const ServerIdentity *server, const StreamPosition *position,
                          Upload *next) {
    if (server->timeline < position->timeline ||
        (server->timeline == position->timeline && server->position < position->lsn))
        return server_is_behind(server, position);
    if (server->timeline == position->timeline) return NULL;
    auto_free char *history = NULL;
    WalFork fork = {.parent = position->timeline};
    TRY(replication_history(connection, server->timeline, &history));
    if (!history_find_end(history, position->timeline, &fork.lsn, &fork.timeline))
        return error_new(REASON_WAL_GAP, "the server's timeline %u does not descend from the stored timeline %u",
                         server->timeline, position->timeline);
    if (position->lsn < fork.lsn) return NULL;
    if (fork.timeline) {
        free(TAKE(history));
        TRY(replication_history(connection, fork.timeline, &history));
    } else {
        fork.timeline = server->timeline;
    }
    *next = (Upload){.chain = position->chain, .fork = fork};
    buffer_add(&next->data, history);
    return NULL;
}
