#include "job-runner/crypto/gpg_session.h"

// The first byte of a packet in the new format, which is the one that RNP writes (RFC 4880, 4.2 and 4.3).
enum { PUBLIC_KEY_PACKET = 0xC1, PASSWORD_PACKET = 0xC3, DATA_PACKET = 0xD2 };
enum { FIRST_TWO_BYTE_LENGTH = 192, FIRST_OTHER_LENGTH = 224 };

typedef struct {
    Sink sink;
    FileKey *key;
    Buffer packet;
    bool in_data;
} Session;

char *gpg_session_password(const FileKey *key) {
    char *password = allocate(2 * sizeof key->bytes + 1);
    hex_encode(key->bytes, sizeof key->bytes, password);
    return password;
}

static Error *unexpected(void) {
    return error_new(REASON_ENCRYPTION_FAILED, "the OpenPGP library wrote packets of an unexpected form");
}

// With its header; 0 until enough of that has come.
static size_t packet_size(const Buffer *packet) {
    const uint8_t *bytes = (const uint8_t *)packet->data;
    if (packet->length < 3) return 0;
    if (bytes[1] < FIRST_TWO_BYTE_LENGTH) return 2 + (size_t)bytes[1];
    return 3 + (size_t)(((bytes[1] - FIRST_TWO_BYTE_LENGTH) << 8) + bytes[2] + FIRST_TWO_BYTE_LENGTH);
}

static Error *end_packet(Session *self) {
    auto_buffer Buffer packet = self->packet;
    self->packet = (Buffer){0};
    if ((uint8_t)packet.data[1] >= FIRST_OTHER_LENGTH) return unexpected();
    if ((uint8_t)packet.data[0] == PUBLIC_KEY_PACKET) return sink_write(self->sink.next, packet.data, packet.length);
    if ((uint8_t)packet.data[0] != PASSWORD_PACKET || self->key->gpg_packet_size ||
        packet.length > sizeof self->key->gpg_packet)
        return unexpected();
    memcpy(self->key->gpg_packet, packet.data, packet.length);
    self->key->gpg_packet_size = packet.length;
    return NULL;
}

static Error *session_write(Sink *sink, const uint8_t *data, size_t length) {
    Session *self = (Session *)sink;
    for (; length && !self->in_data; data++, length--) {
        self->in_data = !self->packet.length && *data == DATA_PACKET;
        if (self->in_data) break;
        buffer_append(&self->packet, data, 1);
        if (self->packet.length == packet_size(&self->packet)) TRY(end_packet(self));
    }
    return length ? sink_write(sink->next, data, length) : NULL;
}

static Error *session_finish(Sink *sink) {
    const Session *self = (Session *)sink;
    return self->in_data && self->key->gpg_packet_size ? NULL : unexpected();
}

static void session_release(Sink *sink) {
    buffer_free(&((Session *)sink)->packet);
}

Sink *gpg_session_sink(FileKey *key, Sink *next) {
    Session *self = NEW(Session);
    *self =
        (Session){.sink = {.write = session_write, .finish = session_finish, .release = session_release, .next = next},
                  .key = key};
    return &self->sink;
}
