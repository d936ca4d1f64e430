// Reads a tar that is not to be trusted.
#include "job-runner/source/files/folder.h"

#include "common/base/cancel.h"
#include "job-runner/source/files/excludes.h"
#include "job-runner/source/files/paths.h"

#define BAD_TAR(archive) archive_failure(archive, ERROR_CORRUPT, REASON_VERIFICATION_FAILED, "the tar")
#define FORGED(...) \
    FAIL(REASON_UNSAFE_ARCHIVE, "Holdfast writes no such tar: someone else has written to the store.", __VA_ARGS__)

static Error *inner_path(const char *name, char **path) {
    if (!name || !*name) return FORGED("the tar holds a file with no name");
    *path = text_copy(text_equal(name, ".") ? "" : name + (text_starts_with(name, "./") ? 2 : 0));
    if (strlen(*path) > 1 && text_ends_with(*path, "/")) (*path)[strlen(*path) - 1] = '\0';
    return path_is_inner(*path) ? NULL : FORGED("the tar holds a path that leads outside: %s", name);
}

static MemberKind kind_of(ArchiveEntry *entry) {
    if (archive_entry_hardlink(entry)) return MEMBER_HARD_LINK;
    switch (archive_entry_filetype(entry)) {
    case AE_IFREG:
        return MEMBER_FILE;
    case AE_IFDIR:
        return MEMBER_DIRECTORY;
    case AE_IFLNK:
        return archive_entry_symlink(entry) ? MEMBER_SYMBOLIC_LINK : MEMBER_DEVICE;
    case AE_IFIFO:
        return MEMBER_PIPE;
    default:
        return MEMBER_DEVICE;
    }
}

static void read_mark(Member *member, const char *prefix, MemberKind kind) {
    if (!text_starts_with(member->path, prefix)) return;
    member->kind = kind;
    member->path += strlen(prefix);
}

static bool is_in_staging(const char *path) {
    auto_strings Strings names = strings_split(path, "/");
    VECTOR_EACH(name, &names) {
        if (**name == '.' && path_is_never_saved(*name)) return true;
    }
    return false;
}

static Error *place(const ManifestEntry *artifact, const char *file, Member *member, int64_t position) {
    if (artifact->facts.folder.undo) {
        read_mark(member, MARK_ADDED_FILE, MEMBER_ABSENT);
        read_mark(member, MARK_ADDED_DIRECTORY, MEMBER_ABSENT_DIRECTORY);
    } else if (!artifact->facts.folder.single_file && !position && *member->path) {
        return FORGED("the tar does not begin with its directory");
    }
    // A tar of one file must not bring siblings along.
    if (file && (position || member->kind != MEMBER_FILE)) return FORGED("the tar does not hold one plain file");
    if (file) member->path = file;
    return !*member->path && member->kind != MEMBER_DIRECTORY ? FORGED("the tar's top is not a directory") : NULL;
}

Error *members_each(const ManifestEntry *artifact, const char *file, int descriptor,
                    Error *(*visit)(void *context, const Member *member), void *context) {
    auto_archive Archive *tar = require_memory(archive_read_new());
    archive_read_support_format_tar(tar);
    if (archive_read_open_fd(tar, descriptor, 64 * KIB) != ARCHIVE_OK) return BAD_TAR(tar);
    int64_t files = 0;
    uint64_t bytes = 0;
    ArchiveEntry *entry = NULL;
    for (int result = 0; (result = archive_read_next_header(tar, &entry)) != ARCHIVE_EOF; files++) {
        if (result != ARCHIVE_OK && result != ARCHIVE_WARN) return BAD_TAR(tar);
        TRY(cancel_check());
        auto_free char *path = NULL;
        auto_free char *original = NULL;
        TRY(inner_path(archive_entry_pathname(entry), &path));
        if (archive_entry_hardlink(entry)) TRY(inner_path(archive_entry_hardlink(entry), &original));
        Member member = {
            .kind = kind_of(entry), .path = path, .tar_path = path, .original = original, .entry = entry, .tar = tar};
        TRY(place(artifact, file, &member, files));
        bytes += (uint64_t)archive_entry_size(entry);
        if (original && is_in_staging(original)) return FORGED("the tar links to %s", original);
        if (!is_in_staging(member.path)) TRY(visit(context, &member));
    }
    const FolderFacts *facts = &artifact->facts.folder;
    if (files == facts->files && bytes == (uint64_t)facts->bytes) return NULL;
    return error_new(REASON_VERIFICATION_FAILED,
                     "the tar holds %lld files of %llu bytes, but %lld of %lld were read from the source",
                     (long long)files, (unsigned long long)bytes, (long long)facts->files, (long long)facts->bytes);
}

Error *member_read(const Member *member, const void **data, size_t *length, int64_t *offset) {
    do {
        TRY(cancel_check());
        la_int64_t position = 0;
        int result = archive_read_data_block(member->tar, data, length, &position);
        *offset = position;
        if (result == ARCHIVE_EOF) *length = 0;
        if (result == ARCHIVE_EOF) return NULL;
        if (result < ARCHIVE_WARN || position < 0) return BAD_TAR(member->tar);
    } while (!*length);
    return NULL;
}
