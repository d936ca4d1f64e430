#include "job-runner/source/redis/snapshot.h"

#include "job-runner/stream/crc64.h"

enum { END_MARK = 0xff };

typedef struct {
    Sink sink;
    Snapshot *snapshot;
    Sink *out;
} Watching;

static Error *watch(Sink *sink, const uint8_t *data, size_t length) {
    Snapshot *self = ((Watching *)sink)->snapshot;
    if (self->size < (int64_t)sizeof self->head)
        memcpy(self->head + self->size, data,
               (size_t)smaller((int64_t)length, (int64_t)sizeof self->head - self->size));
    size_t fresh = (size_t)smaller((int64_t)length, sizeof self->tail);
    memmove(self->tail, self->tail + fresh, sizeof self->tail - fresh);
    memcpy(self->tail + sizeof self->tail - fresh, data + length - fresh, fresh);
    self->size += (int64_t)length;
    self->crc = crc64_jones(self->crc, data, length);
    if (self->digest) row_digest_feed(self->digest, data, length);
    return sink_write(((Watching *)sink)->out, data, length);
}

Sink *snapshot_sink(Snapshot *snapshot, Sink *out) {
    Watching *self = NEW(Watching);
    *self = (Watching){.sink = {.write = watch}, .snapshot = snapshot, .out = out};
    return &self->sink;
}

bool snapshot_has_crc(const Snapshot *self) {
    return memcmp(self->tail + 1, &(uint64_t){0}, sizeof(uint64_t)) != 0;
}

// The CRC of bytes that end with their own CRC is 0.
Error *snapshot_check(const Snapshot *self) {
    bool is_rdb =
        memcmp(self->head, "REDIS", sizeof self->head) == 0 || memcmp(self->head, "VALKE", sizeof self->head) == 0;
    const char *fault = !is_rdb                               ? "is no RDB file"
                        : self->tail[0] != END_MARK           ? "is cut short"
                        : snapshot_has_crc(self) && self->crc ? "does not match its own checksum"
                                                              : NULL;
    return fault ? error_new(REASON_VERIFICATION_FAILED, "the snapshot %s", fault) : NULL;
}

void snapshot_add_content(Snapshot *self, Fingerprint *fingerprint) {
    row_digest_end_row(self->digest);
    fingerprint_add(fingerprint, (EntryName){.aspect = ASPECT_CONTENT, .object = "the snapshot"},
                    row_digest_label(self->digest).text);
}
