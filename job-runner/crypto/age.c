#include "job-runner/crypto/age.h"

#include "job-runner/crypto/age_header.h"
#include "job-runner/crypto/age_wrapping.h"
#include "job-runner/crypto/primitives.h"

enum { CHUNK_SIZE = 64 * 1024, SEALED_SIZE = CHUNK_SIZE + AEAD_TAG_SIZE, PAYLOAD_NONCE_SIZE = 16 };

typedef enum { IN_HEADER, IN_NONCE, IN_PAYLOAD, ENDED } Position;

typedef struct {
    Sink sink;
    const Keyring *keyring;
    Position position;
    Buffer header;
    FileKey key;
    Aead *aead;
    uint64_t counter;
    size_t held; // bytes in `input`
    uint8_t input[SEALED_SIZE], output[SEALED_SIZE];
} Age;

#define DAMAGED(...) FAIL(REASON_BACKUP_DAMAGED, "Use another copy, or an older backup.", __VA_ARGS__)

static void start_payload(Age *age, const FileKey *key, const uint8_t *nonce) {
    auto_key AgeKey payload_key = hkdf_sha256(key->bytes, sizeof key->bytes, nonce, PAYLOAD_NONCE_SIZE, "payload");
    age->aead = aead_new(&payload_key);
    age->position = IN_PAYLOAD;
}

static void chunk_nonce(const Age *age, bool last, uint8_t nonce[AEAD_NONCE_SIZE]) {
    memset(nonce, 0, AEAD_NONCE_SIZE);
    for (int i = 0; i < 8; i++) nonce[10 - i] = (uint8_t)(age->counter >> (8 * i));
    nonce[11] = last;
}

// Moves input into the held bytes until there are `wanted`, and says whether there are.
static bool gather(Age *age, size_t wanted, const uint8_t **data, size_t *length) {
    size_t taken = (size_t)smaller((int64_t)*length, (int64_t)(wanted - age->held));
    memcpy(age->input + age->held, *data, taken);
    age->held += taken;
    *data += taken;
    *length -= taken;
    return age->held == wanted;
}

static void release(Sink *sink) {
    Age *age = (Age *)sink;
    EVP_CIPHER_CTX_free(age->aead);
    buffer_free(&age->header);
    file_key_wipe(&age->key);
}

Error *age_prepare(const AgeRecipients *recipients, FileKey *key, Buffer *header) {
    random_fill(key->bytes, sizeof key->bytes);
    CLEANUP(stanzas_free) Stanzas stanzas = {0};
    if (recipients->passphrase)
        TRY(stanza_wrap_passphrase(recipients->passphrase, recipients->work_factor, key, VECTOR_ADD(&stanzas)));
    VECTOR_EACH(recipient, recipients->keys) {
        TRY(stanza_wrap(*recipient, key, VECTOR_ADD(&stanzas)));
    }
    age_header_write(&stanzas, key, header);
    return NULL;
}

static Error *seal_chunk(Age *age, bool last) {
    if (age->counter == 0) TRY(sink_write(age->sink.next, age->header.data, age->header.length));
    uint8_t nonce[AEAD_NONCE_SIZE];
    chunk_nonce(age, last, nonce);
    aead_seal(age->aead, nonce, age->input, age->held, age->output);
    size_t length = age->held + AEAD_TAG_SIZE;
    age->counter++;
    age->held = 0;
    return sink_write(age->sink.next, age->output, length);
}

static Error *encrypt_write(Sink *sink, const uint8_t *data, size_t length) {
    Age *age = (Age *)sink;
    // A full chunk waits for the next byte, since it may turn out to be the last.
    while (gather(age, CHUNK_SIZE, &data, &length) && length) TRY(seal_chunk(age, false));
    return NULL;
}

static Error *encrypt_finish(Sink *sink) {
    return seal_chunk((Age *)sink, true);
}

Sink *age_encrypt_sink(const FileKey *key, const Buffer *header, Sink *next) {
    Age *age = NEW(Age);
    age->sink = (Sink){.write = encrypt_write, .finish = encrypt_finish, .release = release, .next = next};
    uint8_t nonce[PAYLOAD_NONCE_SIZE];
    random_fill(nonce, sizeof nonce);
    buffer_append(&age->header, header->data, header->length);
    buffer_append(&age->header, nonce, sizeof nonce);
    start_payload(age, key, nonce);
    return &age->sink;
}

static Error *read_header_line(Age *age, const uint8_t **data, size_t *length) {
    Buffer *header = &age->header;
    const uint8_t *end = memchr(*data, '\n', *length);
    size_t taken = end ? (size_t)(end - *data) + 1 : *length;
    buffer_append(header, *data, taken);
    *data += taken;
    *length -= taken;
    if (memcmp(header->data, AGE_VERSION_LINE, (size_t)smaller((int64_t)header->length, sizeof AGE_VERSION_LINE - 1)) !=
        0)
        return MALFORMED_HEADER("it does not start with age-encryption.org/v1");
    if (header->length > AGE_HEADER_LIMIT) return MALFORMED_HEADER("it is larger than 256 KiB");
    const char *previous_end = end ? memrchr(header->data, '\n', header->length - 1) : NULL;
    if (!previous_end || !text_starts_with(previous_end, "\n---")) return NULL;
    age->position = IN_NONCE;
    return age_header_open(header, age->keyring, &age->key);
}

static bool try_chunk(Age *age, bool last) {
    uint8_t nonce[AEAD_NONCE_SIZE];
    chunk_nonce(age, last, nonce);
    if (!aead_open(age->aead, nonce, age->input, age->held - AEAD_TAG_SIZE, age->output)) return false;
    if (last) age->position = ENDED;
    return true;
}

static Error *open_chunk(Age *age) {
    if (!(age->held == SEALED_SIZE && try_chunk(age, false)) && !try_chunk(age, true))
        return DAMAGED("the encrypted data is altered or cut in chunk %llu", (unsigned long long)age->counter + 1);
    size_t length = age->held - AEAD_TAG_SIZE;
    age->counter++;
    age->held = 0;
    return sink_write(age->sink.next, age->output, length);
}

static Error *decrypt_write(Sink *sink, const uint8_t *data, size_t length) {
    Age *age = (Age *)sink;
    while (length) {
        if (age->position == ENDED) return DAMAGED("there are bytes after the end of the encrypted data");
        if (age->position == IN_HEADER) {
            TRY(read_header_line(age, &data, &length));
        } else if (age->position == IN_PAYLOAD) {
            if (gather(age, SEALED_SIZE, &data, &length)) TRY(open_chunk(age));
        } else if (gather(age, PAYLOAD_NONCE_SIZE, &data, &length)) {
            start_payload(age, &age->key, age->input);
            file_key_wipe(&age->key);
            age->held = 0;
        }
    }
    return NULL;
}

static Error *decrypt_finish(Sink *sink) {
    Age *age = (Age *)sink;
    if (age->position == ENDED) return NULL;
    if (age->position != IN_PAYLOAD) return MALFORMED_HEADER("it is cut short");
    // Only an empty file may end in an empty chunk.
    if (age->held < AEAD_TAG_SIZE || (age->held == AEAD_TAG_SIZE && age->counter > 0))
        return DAMAGED("the encrypted data is cut short");
    return open_chunk(age);
}

Sink *age_decrypt_sink(const Keyring *keyring, Sink *next) {
    Age *age = NEW(Age);
    age->sink = (Sink){.write = decrypt_write, .finish = decrypt_finish, .release = release, .next = next};
    age->keyring = keyring;
    return &age->sink;
}
