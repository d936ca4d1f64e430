#include "job-runner/wal_stream/cutter.h"

#include "job-runner/stream/crc32c.h"
#include "job-runner/wal/windows.h"

#include <math.h>

// The server cannot shut down while we neither read nor hang up.
static const double LONGEST_PAUSE = 2;

static Error *visit_record(void *context, WalRecord *record) {
    Cutter *self = context;
    self->last_commit = larger(self->last_commit, record_transaction_moment(record));
    return NULL;
}

void cutter_begin(Cutter *self) {
    const StreamPosition *position = self->position;
    int64_t size = position->chain.segment_size;
    // The segment before a timeline's first has no file of that timeline.
    Lsn segment = lsn_round_down(position->lsn - position->has_tail, size);
    Lsn start = lsn_round_down(position->lsn - lsn_earlier(position->lsn - segment, TAIL_SIZE), WAL_PAGE_SIZE);
    self->parser = (WalParser){.segment_size = size, .position = start, .visit = visit_record, .context = self};
    self->known_until = position->time;
}

// The tail is the last TAIL_SIZE bytes, or fewer at the start of a segment.
static void extend_tail(Cutter *self, const uint8_t *data, size_t length) {
    if (self->parser.position % (uint64_t)self->parser.segment_size == 0) self->tail_length = 0;
    size_t added = (size_t)lsn_earlier(length, TAIL_SIZE),
           kept = (size_t)lsn_earlier(self->tail_length, TAIL_SIZE - added);
    memmove(self->tail, self->tail + self->tail_length - kept, kept);
    memcpy(self->tail + kept, data + length - added, added);
    self->tail_length = kept + added;
}

static uint32_t tail_of(const Cutter *self) {
    return crc32c(0, self->tail, self->tail_length);
}

bool cutter_offer(Cutter *self, double seconds) {
    StreamPosition *position = self->position;
    Upload *pending = self->pending;
    size_t length = pending->data.length;
    if (!length &&
        (!position->has_tail || self->known_until <= position->time || self->parser.position != position->lsn))
        return true;
    WalChunk chunk = {.start = position->lsn,
                      .timeline = position->timeline,
                      .length = (uint32_t)length,
                      .time = self->known_until,
                      .tail = tail_of(self)};
    pending->chain = position->chain;
    pending->chunk = chunk;
    pending->current_at = self->current_at;
    if (!uploader_offer(self->uploader, pending, seconds)) return false;
    position->lsn = chunk_end(&chunk);
    position->tail = chunk.tail;
    position->has_tail = true;
    position->time = chunk.time;
    if (length) position->data_time = chunk.time;
    return true;
}

static size_t room_in_chunk(const Cutter *self) {
    Lsn start = self->position->lsn;
    uint64_t size = (uint64_t)self->parser.segment_size;
    return (size_t)lsn_earlier(CHUNK_LIMIT, size - start % size) - self->pending->data.length;
}

static Error *check_against_stored(Cutter *self, const uint8_t *data, size_t length) {
    const StreamPosition *position = self->position;
    extend_tail(self, data, length);
    if (self->parser.position + length == position->lsn && position->has_tail && tail_of(self) != position->tail)
        return error_new(REASON_WAL_GAP, "the server has other WAL before %s than is stored",
                         lsn_label(position->lsn).text);
    return wal_parse(&self->parser, data, length);
}

// `*length` becomes what was taken.
static Error *take_bytes(Cutter *self, const WalMessage *message, const uint8_t *data, size_t *length) {
    Lsn received = self->parser.position;
    if (received < self->position->lsn) {
        *length = (size_t)lsn_earlier(*length, self->position->lsn - received);
        return check_against_stored(self, data, *length);
    }
    if (!room_in_chunk(self) && !cutter_offer(self, LONGEST_PAUSE))
        return error_new(REASON_STALLED, "the destination does not keep up, so the stream pauses");
    *length = (size_t)lsn_earlier(*length, room_in_chunk(self));
    Cutter before = *self;
    extend_tail(self, data, *length);
    Error *error = wal_parse(&self->parser, data, *length);
    if (error) {
        *self = before; // what came earlier is still stored
        return error_recast(error, ERROR_TRANSIENT, REASON_DUMP_FAILED);
    }
    if (!self->pending->data.length) self->pending_since = clock_monotonic();
    buffer_append(&self->pending->data, data, *length);
    self->known_until = larger(self->known_until, self->last_commit);
    double age = (double)(message->moment - self->last_commit) / MICROSECONDS;
    if (self->last_commit) self->current_at = fmax(self->current_at, clock_monotonic() - fmax(age, 0));
    return NULL;
}

static void note_caught_up(Cutter *self, int64_t moment) {
    if (self->parser.position < self->position->lsn) return;
    self->current_at = clock_monotonic();
    if (self->trusts_clock) self->known_until = larger(self->known_until, moment - self->flush_delay);
    if (!self->pending->data.length) uploader_note_current(self->uploader, self->current_at);
}

// A keepalive tells only how far the server has sent. WAL that it had at one would have come before the next.
static void take_keepalive(Cutter *self, const WalMessage *message) {
    if (self->keepalive_moment && self->parser.position >= self->server_end)
        note_caught_up(self, self->keepalive_moment);
    self->keepalive_moment = message->moment;
}

Error *cutter_take(Cutter *self, const WalMessage *message) {
    if (message->is_keepalive) {
        take_keepalive(self, message);
        return NULL;
    }
    if (message->start != self->parser.position)
        return error_new(REASON_DUMP_FAILED, "the server sent WAL from %s, not from %s", lsn_label(message->start).text,
                         lsn_label(self->parser.position).text);
    self->keepalive_moment = 0;
    for (size_t done = 0, length = 0; done < message->length; done += length) {
        length = message->length - done;
        TRY(take_bytes(self, message, message->data + done, &length));
    }
    self->server_end = message->server_end;
    if (self->parser.position >= self->server_end) note_caught_up(self, message->moment);
    return NULL;
}

static bool is_due(const Cutter *self) {
    const StreamPosition *position = self->position;
    if (!self->pending->data.length) {
        double idle = (double)(position->time - position->data_time) / MICROSECONDS;
        return (double)(self->known_until - position->time) / MICROSECONDS >= idle_chunk_interval(self->spec, idle);
    }
    if (!room_in_chunk(self)) return true;
    if (!position->has_tail && self->parser.position >= self->server_end) return true;
    // The other half of maxDataLoss is for the upload.
    return clock_monotonic() - self->pending_since >= (double)self->spec->max_data_loss.seconds / 2;
}

void cutter_offer_if_due(Cutter *self) {
    if (is_due(self)) cutter_offer(self, 0);
}
