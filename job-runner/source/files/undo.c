#include "job-runner/source/files/undo.h"

#include "job-runner/source/files/file_sets.h"
#include "job-runner/source/files/paths.h"
#include "job-runner/source/files/tar_write.h"

#include <errno.h>
#include <fcntl.h>
#include <unistd.h>

int64_t records_lend(FILE *records, Source *owner) {
    return *VECTOR_ADD(&owner->lent_files) = fcntl(fileno(records), F_DUPFD_CLOEXEC, 0);
}

FILE *records_borrow(int64_t number) {
    lseek((int)number, 0, SEEK_SET);
    return require_memory(fdopen(fcntl((int)number, F_DUPFD_CLOEXEC, 0), "r"));
}

Error *undo_list_add(FILE *list, UndoKind kind, const char *path) {
    return records_add(list, json_build("{'kind':%i,'path':%s}", (int64_t)kind, path));
}

Error *undo_list_source(FILE *list, Source *owner, const char *name, const char *root, SourceSpec *source) {
    TRY(records_flush(list));
    *source = file_set_source(name, root);
    RECORD_SET(&source->files.items[0], undo_list, records_lend(list, owner));
    return NULL;
}

typedef struct {
    TarWriter *tar;
    Staging *target;
} Saving;

static Error *save(void *context, const Json *record) {
    const Saving *self = context;
    const char *path = json_text(record, "path"), *name = *path ? basename(path) : ".";
    UndoKind kind = (UndoKind)json_integer(record, "kind");
    if (kind == UNDO_ADDED_FILE || kind == UNDO_ADDED_DIRECTORY) {
        auto_free char *mark =
            text_format("%s%s", kind == UNDO_ADDED_FILE ? MARK_ADDED_FILE : MARK_ADDED_DIRECTORY, path);
        return tar_writer_add_empty(self->tar, mark);
    }
    int directory = staging_target_directory(self->target, path);
    if (directory < 0) return errno == ENOENT ? NULL : error_errno("cannot read %s/%s", self->tar->root, path);
    return kind == UNDO_SAVE_TREE ? tar_writer_add_tree(self->tar, directory, name, path, NULL)
                                  : tar_writer_add(self->tar, directory, name, path, NULL);
}

Error *undo_dump(const FileSet *entry, Sink *out, FolderFacts *facts) {
    auto_records FILE *list = records_borrow(entry->undo_list);
    auto_staging Staging *target = staging_new(text_or_empty(entry->location.path), NULL);
    auto_tar_writer TarWriter tar = {0};
    TRY(tar_writer_open(&tar, text_or_empty(entry->location.path), NULL, out));
    TRY(records_each(list, save, &(Saving){&tar, target}));
    RECORD_SET(facts, undo, true);
    RECORD_COPY(facts, entry, single_file);
    return tar_writer_close(&tar, facts);
}
