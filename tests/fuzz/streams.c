// Targets for what comes out of a store.
#include "tests/fuzz/fuzz.h"

#include "job-runner/backup/manifest.h"
#include "job-runner/crypto/age.h"
#include "job-runner/legacy/identify.h"
#include "job-runner/legacy/unwrap.h"
#include "job-runner/source/postgres/postgres.h"
#include "job-runner/stream/compress.h"

// It opens the seeds, so that mutations get past the header.
#define IDENTITY "AGE-SECRET-KEY-1JG9D3HGHC2XVF0QWCKVH5V79ULDZVQGELM8KFVDDAW0NNZJCA8NQPGQAMW"

static Error *age(const Buffer *input) {
    static Keyring keyring;
    if (keyring_is_empty(&keyring) && keyring_add_identities(&keyring, IDENTITY, "built in")) abort();
    Sink *chain = age_decrypt_sink(&keyring, zstd_decompress_sink(holdback_sink(NULL)));
    return pour(input, *input->data == '-' ? age_dearmor_sink(chain) : chain);
}

static Error *manifest(const Buffer *input) {
    auto_json Json *parsed = json_parse(input->data);
    return manifest_validate(parsed, json_text(parsed, "id"));
}

static Error *old_dump(const Buffer *input) {
    auto_json Json *entry = json_build("{'facts':{}}");
    Identity identity = {.entry = entry, .spool = "/nowhere/spool"};
    Error *error = pour(input, unwrapping_sink(&(Keyring){0}, identifying_sink(&identity)));
    strings_free(&identity.databases);
    return error;
}

static Error *globals(const Buffer *input) {
    Sink *chain = NULL;
    error_free(postgres_spare_globals(NULL, true, &chain)); // with no server, it spares nothing
    return pour(input, chain);
}

const Target STREAM_TARGETS[] = {
    {"age", age}, {"manifest", manifest}, {"old-dump", old_dump}, {"globals", globals}, {0}};
