// The sum of the rows' hashes. Unlike an exclusive or, a sum does not lose a row that is there twice.
#include "job-runner/source/fingerprint.h"

#include "common/base/encoding.h"

#include <openssl/evp.h>
#include <stdio.h>

void row_digest_feed(RowDigest *digest, const void *data, size_t length) {
    if (!digest->hash) {
        digest->hash = require_memory(EVP_MD_CTX_new());
        require_crypto(EVP_DigestInit_ex2(digest->hash, EVP_sha256(), NULL));
    }
    require_crypto(EVP_DigestUpdate(digest->hash, data, length));
}

void row_digest_end_row(RowDigest *digest) {
    uint8_t hash[SHA256_SIZE];
    if (!digest->hash) row_digest_feed(digest, "", 0);
    require_crypto(EVP_DigestFinal_ex(digest->hash, hash, NULL));
    require_crypto(EVP_DigestInit_ex2(digest->hash, NULL, NULL)); // without a type, it looks nothing up again
    for (size_t i = 0; i < LENGTH(digest->sum); i++)
        digest->sum[i] += little_endian_32(hash + 8 * i) | (uint64_t)little_endian_32(hash + 8 * i + 4) << 32;
    digest->rows++;
}

void row_digest_add(RowDigest *digest, const void *row, size_t length) {
    row_digest_feed(digest, row, length);
    row_digest_end_row(digest);
}

void row_digest_free(RowDigest *digest) {
    EVP_MD_CTX_free(digest->hash);
    *digest = (RowDigest){0};
}

Label row_digest_label(const RowDigest *digest) {
    Label label;
    snprintf(label.text, sizeof label.text, "%016llx%016llx", (unsigned long long)digest->sum[0],
             (unsigned long long)digest->sum[1]);
    return label;
}

void fingerprint_add_rows(Fingerprint *fingerprint, const char *object, const RowDigest *digest) {
    fingerprint_add_number(fingerprint, (EntryName){.aspect = ASPECT_ROWS, .object = object}, digest->rows);
    fingerprint_add(fingerprint, (EntryName){.aspect = ASPECT_CONTENT, .object = object},
                    row_digest_label(digest).text);
}
