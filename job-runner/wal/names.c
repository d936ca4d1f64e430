#include "job-runner/wal/names.h"

#include "common/base/clock.h"
#include "common/base/encoding.h"

#include <inttypes.h>

// No schedule has "_" in its name, so this is never another's folder.
char *wal_folder(const char *namespace, const char *name) {
    enum { NAME_LIMIT = 200 }; // a file name has 255 bytes
    if (strlen(name) <= NAME_LIMIT) return text_format("%s/%s_wal", namespace, name);
    return text_format("%s/%.*s_%016" PRIx64 "_wal", namespace, NAME_LIMIT, name, stable_hash(name));
}

uint64_t wal_content_hash(const void *data, size_t length) {
    HexDigest digest = sha256_hex(length ? data : "", length);
    digest.text[16] = '\0';
    return strtoull(digest.text, NULL, 16);
}

// Reads a number and the one character after it.
static uint64_t next_number(const char **text, int base) {
    char *end = NULL;
    uint64_t number = strtoull(*text, &end, base);
    *text = *end ? end + 1 : end;
    return number;
}

static bool is_named(const char *name, char *expected) {
    auto_free char *owned = expected;
    return text_equal(name, owned);
}

char *chain_name(const ChainId *id) {
    return text_format("%" PRIu64 "_%" PRId64 "_%" PRId64, id->system, id->segment_size, id->since);
}

bool chain_name_parse(const char *name, ChainId *id) {
    const char *rest = name;
    id->system = next_number(&rest, 10);
    id->segment_size = (int64_t)next_number(&rest, 10);
    id->since = (int64_t)next_number(&rest, 10);
    return segment_size_is_valid(id->segment_size) && is_named(name, chain_name(id));
}

bool chain_id_equal(const ChainId *a, const ChainId *b) {
    return a->system == b->system && a->segment_size == b->segment_size && a->since == b->since;
}

char *chunk_name(const WalChunk *chunk, int64_t segment_size) {
    const char *compression = chunk->compression == COMPRESSION_ZSTD   ? ".zst"
                              : chunk->compression == COMPRESSION_GZIP ? ".gz"
                                                                       : "";
    const char *encryption = chunk->encryption == ENCRYPTION_AGE   ? ".age"
                             : chunk->encryption == ENCRYPTION_GPG ? ".gpg"
                                                                   : "";
    // Some S3 servers read all of a folder for each page of a listing, so each day has its own.
    return text_format("%s/%s_%010" PRIu64 "_%" PRIu32 "_%" PRId64 "_%08" PRIx32 "_%016" PRIx64 ".%s%s%s",
                       time_format(chunk->time / MICROSECONDS, "%Y-%m-%d").text,
                       segment_name(chunk->timeline, chunk->start, segment_size).text,
                       chunk->start % (uint64_t)segment_size, chunk->length, chunk->time, chunk->tail, chunk->hash,
                       chunk->length ? "wal" : "idle", compression, encryption);
}

bool chunk_name_parse(const char *name, int64_t segment_size, WalChunk *chunk) {
    const char *file = basename(name);
    if (!segment_name_parse(file, segment_size, &chunk->timeline, &chunk->start) || !file[SEGMENT_NAME_LENGTH])
        return false;
    const char *rest = file + SEGMENT_NAME_LENGTH + 1;
    uint64_t offset = next_number(&rest, 10);
    chunk->start += offset;
    chunk->length = (uint32_t)next_number(&rest, 10);
    chunk->time = (int64_t)next_number(&rest, 10);
    chunk->tail = (uint32_t)next_number(&rest, 16);
    chunk->hash = next_number(&rest, 16);
    chunk->compression = text_contains(rest, ".zst")  ? COMPRESSION_ZSTD
                         : text_contains(rest, ".gz") ? COMPRESSION_GZIP
                                                      : COMPRESSION_NONE;
    chunk->encryption = text_contains(rest, ".age")   ? ENCRYPTION_AGE
                        : text_contains(rest, ".gpg") ? ENCRYPTION_GPG
                                                      : ENCRYPTION_NONE;
    bool is_plausible = chunk->length <= CHUNK_LIMIT && offset + chunk->length <= (uint64_t)segment_size &&
                        chunk->time >= 0 && chunk->time < INT64_MAX / 2;
    return is_plausible && is_named(name, chunk_name(chunk, segment_size));
}

char *fork_name(const WalFork *fork) {
    return text_format("%08" PRIX32 "_%08" PRIX32 "_%016" PRIX64 "_%016" PRIx64 ".history", fork->timeline,
                       fork->parent, fork->lsn, fork->hash);
}

bool fork_name_parse(const char *name, WalFork *fork) {
    const char *rest = name;
    fork->timeline = (Timeline)next_number(&rest, 16);
    fork->parent = (Timeline)next_number(&rest, 16);
    fork->lsn = next_number(&rest, 16);
    fork->hash = next_number(&rest, 16);
    return fork->parent < fork->timeline && is_named(name, fork_name(fork));
}
