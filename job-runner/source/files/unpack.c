#include "job-runner/source/files/folder.h"

#include "common/base/file.h"
#include "job-runner/source/files/attributes.h"
#include "job-runner/source/files/paths.h"

#include <fcntl.h>
#include <unistd.h>

typedef struct {
    Folder *folder;
    FILE *listing; // in step with the tar; NULL if there was no survey
    TreeDigest tree;
} Unpacking;

static Error *cannot_stage(const Folder *folder, const Member *member) {
    return with_owner_hint(error_errno("cannot write %s/%s", folder->root, member->path));
}

// Into the file, or with -1 into the digest.
static Error *copy_content(const Folder *folder, const Member *member, int file, ContentDigest *digest) {
    for (int64_t end = 0;;) {
        const void *data = NULL;
        size_t length = 0;
        int64_t offset = 0, size = archive_entry_size(member->entry);
        TRY(member_read(member, &data, &length, &offset));
        if (!length)
            return file >= 0 && end != size && ftruncate(file, size) != 0 ? cannot_stage(folder, member) : NULL;
        if (file < 0) content_feed(digest, offset, data, length);
        if (file >= 0 && offset != end && lseek(file, offset, SEEK_SET) < 0) return cannot_stage(folder, member);
        if (file >= 0) TRY(file_write_all(file, data, length, member->path));
        end = offset + (int64_t)length;
    }
}

// What is compared is read back from the disk.
static Error *stage_file(const Unpacking *self, const Member *member, const Json *attributes, ContentDigest *digest) {
    auto_close int file = -1;
    TRY(staging_create_file(self->folder->staging, member->path, &file));
    TRY(copy_content(self->folder, member, file, NULL));
    if (self->tree.fingerprint) TRY(content_feed_file(digest, file, member->path));
    attributes_apply(file, attributes, self->folder->task->trial);
    // A network file system may tell of a failed write only now.
    int closing = file;
    file = -1;
    return close(closing) == 0 ? NULL : cannot_stage(self->folder, member);
}

static Error *stage_special(const Folder *folder, const Member *member, const Json *attributes) {
    const char *name = basename(member->path);
    int directory = -1;
    TRY(staging_add_file(folder->staging, member->path, &directory));
    if (member->kind == MEMBER_SYMBOLIC_LINK) {
        if (symlinkat(archive_entry_symlink(member->entry), directory, name) != 0) return cannot_stage(folder, member);
        attributes_apply_to_link(directory, name, attributes);
        return NULL;
    }
    auto_close int pipe =
        mkfifoat(directory, name, 0600) == 0 ? openat(directory, name, O_RDONLY | O_NONBLOCK | O_CLOEXEC) : -1;
    if (pipe < 0) return cannot_stage(folder, member);
    attributes_apply(pipe, attributes, false);
    return NULL;
}

static Error *stage_absence(const Folder *folder, const char *path) {
    struct stat status;
    bool goes = !folder_spares(folder, path) && staging_target_status(folder->staging, path, &status) &&
                !S_ISDIR(status.st_mode);
    return goes ? staging_remove(folder->staging, path) : NULL;
}

// A trial has no target whose owners or labels could matter, and may run as anyone.
static Json *attributes_for(const Folder *folder, const Member *member) {
    Json *attributes = attributes_of_entry(member->entry);
    if (!folder->task->trial) return attributes;
    json_set_integer(attributes, "uid", geteuid());
    json_set_integer(attributes, "gid", getegid());
    json_set_integer(attributes, "mode", json_integer(attributes, "mode") | S_IRWXU);
    json_set(attributes, "extended", NULL);
    return attributes;
}

static Error *stage(const Unpacking *self, const Member *member, ContentDigest *digest) {
    Staging *staging = self->folder->staging;
    auto_json Json *attributes = attributes_for(self->folder, member);
    switch (member->kind) {
    case MEMBER_FILE:
        return stage_file(self, member, attributes, digest);
    case MEMBER_DIRECTORY:
        return staging_add_directory(staging, member->path, attributes);
    case MEMBER_HARD_LINK:
        return staging_add_link(staging, member->path, member->original);
    case MEMBER_SYMBOLIC_LINK:
    case MEMBER_PIPE:
        return stage_special(self->folder, member, attributes);
    case MEMBER_ABSENT:
        return stage_absence(self->folder, member->path);
    case MEMBER_ABSENT_DIRECTORY:
        return staging_prune(staging, member->path);
    default:
        return NULL; // the plan has named the devices
    }
}

static Error *unpack_member(void *context, const Member *member) {
    Unpacking *self = context;
    auto_json Json *record = self->listing ? records_next(self->listing) : NULL;
    auto_content ContentDigest digest = {0};
    bool current = json_is(record, "path", member->path) && folder_is_current(self->folder, record);
    if (!current && !folder_spares(self->folder, member->path))
        TRY(stage(self, member, &digest));
    else if (self->tree.fingerprint)
        TRY(copy_content(self->folder, member, -1, &digest));
    if (self->tree.fingerprint)
        tree_digest_add(&self->tree, member->tar_path, member->entry, content_finish(&digest).text);
    return NULL;
}

static Error *unpack(int descriptor, void *context) {
    Folder *folder = context;
    auto_records FILE *listing = folder_open_listing(folder);
    Unpacking self = {.folder = folder, .listing = listing, .tree = {.fingerprint = folder->loaded}};
    Error *error = members_each(folder->task->artifact, folder->file, descriptor, unpack_member, &self);
    tree_digest_finish(&self.tree);
    // The listing goes on with the files that must not stay beside those of the tar.
    while (listing && !error) {
        auto_json Json *record = records_next(listing);
        if (!record) break;
        error = stage_absence(folder, json_text(record, "path"));
    }
    return error;
}

Error *folder_open_load(Folder *folder, Sink **sink) {
    if (folder->task->expected) folder->loaded = fingerprint_new();
    TRY(staging_open(folder->staging, NULL));
    return reader_sink(unpack, folder, NULL, sink);
}
