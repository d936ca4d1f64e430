// The fingerprint of a tree of files, in memory that does not grow with their number.
#pragma once

#include "common/base/encoding.h"
#include "job-runner/source/fingerprint.h"

enum { CONTENT_BLOCK = 4096 };

// Of one file's content, whether its zeros are holes or not. Zeroed is empty.
typedef struct {
    RowDigest blocks;
    int64_t number; // of the block that is being filled
    bool filling;
    uint8_t block[CONTENT_BLOCK];
} ContentDigest;
void content_feed(ContentDigest *digest, int64_t offset, const void *data, size_t length); // in ascending order
Error *content_feed_file(ContentDigest *digest, int descriptor, const char *name) MUST_USE;
Label content_finish(ContentDigest *digest);
void content_free(ContentDigest *digest);
#define auto_content CLEANUP(content_free)

// The first files have entries of their own, and the others share one with their neighbours in the tar.
typedef struct {
    Fingerprint *fingerprint; // NULL makes the functions do nothing
    int64_t count;
    char *group;
    RowDigest aspects[3];
} TreeDigest;
struct archive_entry;
void tree_digest_add(TreeDigest *tree, const char *path, struct archive_entry *entry, const char *content);
void tree_digest_finish(TreeDigest *tree); // also frees
