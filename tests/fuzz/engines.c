// Targets for the dumps of MongoDB, Redis and files, and for what a Redis server says of itself.
#include "tests/fuzz/fuzz.h"

#include "common/base/file.h"
#include "job-runner/source/files/attributes.h"
#include "job-runner/source/files/folder.h"
#include "job-runner/source/mongodb/archive.h"
#include "job-runner/source/redis/info.h"
#include "job-runner/source/redis/snapshot.h"

#include <sys/mman.h>
#include <unistd.h>

static Error *load_all(ArchiveReading *archive, void *out) {
    VECTOR_EACH(collection, &archive->collections) {
        auto_json Json *metadata = json_parse(collection->metadata);
        auto_bson bson_t *document = bson_new();
        if (cJSON_IsObject(metadata)) error_free(bson_from_json(metadata, document));
        collection->loaded_as = text_copy("staged");
    }
    archive->out = out;
    archive->out_database = "copy";
    return NULL;
}

static Error *mongodb_archive(const Buffer *input) {
    auto_buffer Buffer rewritten = {0};
    auto_sink Sink *out = buffer_sink(&rewritten, MIB);
    CLEANUP(archive_reading_free)
    ArchiveReading archive = {.digests = input->length % 2, .on_collections = load_all, .context = out};
    return pour(input, mongo_archive_sink(&archive, NULL));
}

static Error *redis_snapshot_file(const Buffer *input) {
    Snapshot snapshot = {0};
    TRY(pour(input, snapshot_sink(&snapshot, NULL)));
    return snapshot_check(&snapshot);
}

static Error *redis_information(const Buffer *input) {
    auto_fingerprint Fingerprint *fingerprint = fingerprint_new();
    auto_strings Strings modules = info_modules(input->data);
    if (modules.count > input->length) abort();
    info_add_counts(input->data, true, fingerprint);
    info_shows_no_write(input->data, input->data + input->length / 2);
    if (info_count_keys(input->data) < 0 || info_count_databases(input->data) < 0) abort();
    return NULL;
}

static Error *read_member(void *unused, const Member *member) {
    (void)unused;
    auto_free char *bounded = text_format("/%s/", member->path);
    if (*member->path == '/' || strstr(bounded, "/../")) abort();
    cJSON_Delete(attributes_of_entry(member->entry));
    auto_content ContentDigest digest = {0};
    for (size_t length = 1; length;) {
        const void *data = NULL;
        int64_t offset = 0;
        TRY(member_read(member, &data, &length, &offset));
        content_feed(&digest, offset, data, length);
    }
    return NULL;
}

static Error *tar(const Buffer *input) {
    const ManifestEntry artifact = {.facts.folder.undo = true};
    auto_close int file = memfd_create("tar", MFD_CLOEXEC);
    TRY(file_write_all(file, input->data, input->length, "the input"));
    lseek(file, 0, SEEK_SET);
    return members_each(&artifact, NULL, file, read_member, NULL);
}

const Target ENGINE_TARGETS[] = {{"mongodb-archive", mongodb_archive},
                                 {"redis-snapshot", redis_snapshot_file},
                                 {"redis-info", redis_information},
                                 {"tar", tar},
                                 {0}};
