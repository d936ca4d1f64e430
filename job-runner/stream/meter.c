#include "job-runner/stream/meter.h"

#include "common/base/text.h"

#include <openssl/evp.h>

typedef struct {
    Sink sink;
    EVP_MD_CTX *hash;
    Measure *result;
    Measure seen, expected;
    const char *what; // NULL when only measuring
} Meter;

#define DAMAGED(...) FAIL(REASON_BACKUP_DAMAGED, "Use another destination's copy, or an older backup.", __VA_ARGS__)

static Error *meter_write(Sink *sink, const uint8_t *data, size_t length) {
    Meter *meter = (Meter *)sink;
    meter->result->size += (int64_t)length;
    if (meter->what && meter->seen.size > meter->expected.size)
        return DAMAGED("%s is longer than the %lld bytes in the manifest", meter->what,
                       (long long)meter->expected.size);
    require_crypto(EVP_DigestUpdate(meter->hash, data, length));
    return sink_write(sink->next, data, length);
}

static Error *meter_finish(Sink *sink) {
    Meter *meter = (Meter *)sink;
    uint8_t digest[SHA256_SIZE];
    require_crypto(EVP_DigestFinal_ex(meter->hash, digest, NULL));
    hex_encode(digest, sizeof digest, meter->result->sha256.text);
    if (!meter->what) return NULL;
    if (meter->seen.size != meter->expected.size)
        return DAMAGED("%s is cut short: %lld of %lld bytes", meter->what, (long long)meter->seen.size,
                       (long long)meter->expected.size);
    if (!text_equal(meter->seen.sha256.text, meter->expected.sha256.text))
        return DAMAGED("the SHA-256 of %s differs from the manifest", meter->what);
    return NULL;
}

static void meter_release(Sink *sink) {
    EVP_MD_CTX_free(((Meter *)sink)->hash);
}

static Meter *meter_new(Sink *next) {
    Meter *meter = NEW(Meter);
    meter->sink = (Sink){.write = meter_write, .finish = meter_finish, .release = meter_release, .next = next};
    meter->hash = require_memory(EVP_MD_CTX_new());
    meter->result = &meter->seen;
    require_crypto(EVP_DigestInit_ex(meter->hash, EVP_sha256(), NULL));
    return meter;
}

Sink *measuring_sink(Measure *result, Sink *next) {
    Meter *meter = meter_new(next);
    *result = (Measure){0};
    meter->result = result;
    return &meter->sink;
}

Sink *checking_sink(const Measure *expected, const char *what, Sink *next) {
    Meter *meter = meter_new(next);
    meter->expected = *expected;
    meter->what = what;
    return &meter->sink;
}
