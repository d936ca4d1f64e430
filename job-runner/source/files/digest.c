#include "job-runner/source/files/digest.h"

#include "common/base/cancel.h"

#include <archive_entry.h>
#include <endian.h>
#include <errno.h>
#include <unistd.h>

enum { NAMED_FILES = 5000, GROUP_SIZE = 2000, READ_SIZE = 128 * 1024 };
static const char *const ASPECTS[] = {ASPECT_CONTENT, "mode or time", ASPECT_OWNER};

static void flush_block(ContentDigest *self) {
    if (!self->filling) return;
    self->filling = false;
    if (!self->block[0] && memcmp(self->block, self->block + 1, CONTENT_BLOCK - 1) == 0) return;
    row_digest_feed(&self->blocks, &(uint64_t){htole64((uint64_t)self->number)}, sizeof(uint64_t));
    row_digest_feed(&self->blocks, self->block, CONTENT_BLOCK);
    memset(self->block, 0, CONTENT_BLOCK);
}

void content_feed(ContentDigest *self, int64_t offset, const void *data, size_t length) {
    for (size_t done = 0; done < length;) {
        uint64_t position = (uint64_t)offset + done;
        size_t within = position % CONTENT_BLOCK;
        size_t taken = (size_t)smaller((int64_t)(length - done), (int64_t)(CONTENT_BLOCK - within));
        if ((int64_t)(position / CONTENT_BLOCK) != self->number) flush_block(self);
        self->number = (int64_t)(position / CONTENT_BLOCK);
        self->filling = true;
        memcpy(self->block + within, (const uint8_t *)data + done, taken);
        done += taken;
    }
}

Error *content_feed_file(ContentDigest *self, int descriptor, const char *name) {
    auto_free uint8_t *data = reallocate(NULL, READ_SIZE);
    for (off_t offset = 0;;) {
        TRY(cancel_check());
        off_t past_hole = lseek(descriptor, offset, SEEK_DATA);
        if (past_hole < 0 && errno == ENXIO) return NULL;
        offset = larger(offset, past_hole);
        ssize_t count = pread(descriptor, data, READ_SIZE, offset);
        if (count <= 0) return count ? error_errno("cannot read %s", name) : NULL;
        content_feed(self, offset, data, (size_t)count);
        offset += count;
    }
}

Label content_finish(ContentDigest *self) {
    flush_block(self);
    row_digest_add(&self->blocks, "", 1);
    return row_digest_label(&self->blocks);
}

void content_free(ContentDigest *self) {
    row_digest_free(&self->blocks);
}

void tree_digest_finish(TreeDigest *self) {
    for (size_t i = 0; i < LENGTH(ASPECTS); i++) {
        if (self->group)
            fingerprint_add(self->fingerprint, (EntryName){.aspect = ASPECTS[i], .object = self->group},
                            row_digest_label(&self->aspects[i]).text);
        row_digest_free(&self->aspects[i]);
        self->aspects[i] = (RowDigest){0};
    }
    free(TAKE(self->group));
}

// Takes `value`.
static void add_aspect(RowDigest *digest, const char *path, char *value) {
    row_digest_feed(digest, path, strlen(path) + 1);
    row_digest_add(digest, value, strlen(value));
    free(value);
}

// A further name of a file has no attributes of its own in a tar.
void tree_digest_add(TreeDigest *self, const char *path, struct archive_entry *entry, const char *content) {
    if (!self->fingerprint) return;
    bool named = self->count < NAMED_FILES;
    if (named || (self->count - NAMED_FILES) % GROUP_SIZE == 0) {
        tree_digest_finish(self);
        auto_free char *name = percent_encode(*path ? path : ".", "/ ");
        self->group = text_format(named ? "file %s" : "the group of files that begins with %s", name);
    }
    self->count++;
    const char *original = archive_entry_hardlink(entry), *aim = archive_entry_symlink(entry);
    if (original) return add_aspect(&self->aspects[0], path, text_format("as %s", original));
    add_aspect(&self->aspects[0], path,
               text_format("%o %lld %s", archive_entry_filetype(entry), (long long)archive_entry_size(entry),
                           aim ? aim : content));
    add_aspect(&self->aspects[1], path,
               text_format("%o %lld", archive_entry_perm(entry), (long long)archive_entry_mtime(entry)));
    add_aspect(&self->aspects[2], path,
               text_format("%lld:%lld", (long long)archive_entry_uid(entry), (long long)archive_entry_gid(entry)));
}
