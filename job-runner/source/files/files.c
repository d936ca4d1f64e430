#include "job-runner/source/files/folder.h"

#include "job-runner/report/progress.h"
#include "job-runner/source/files/file_sets.h"
#include "job-runner/source/files/paths.h"
#include "job-runner/source/files/tar_write.h"
#include "job-runner/source/local_path.h"

#include <errno.h>
#include <sys/stat.h>
#include <unistd.h>

static Error *prepare(Source *source, VerifyLevel level) {
    (void)level;
    text_set(&source->origin.tool, "libarchive");
    text_set(&source->origin.tool_version, ARCHIVE_VERSION_ONLY_STRING);
    VECTOR_EACH(entry, &source->spec.files) {
        const char *path = NULL;
        TRY(local_path(&entry->location, &path));
        if (access(path, F_OK) != 0 && errno == ENOENT)
            progress_warn("files \"%s\": %s does not exist, and is left out", text_or_empty(entry->name), path);
        else
            source_add_item(source, text_or_empty(entry->name), "tar");
    }
    return NULL;
}

static Error *inspect(Source *source, Item *item) {
    const char *path = text_or_empty(file_set_find(&source->spec.files, item->name)->location.path);
    struct stat status;
    if (stat(path, &status) != 0 || access(path, R_OK) != 0)
        return error_hint(error_errno("cannot read %s", path), OWNER_HINT);
    RECORD_SET(&item->facts.folder, single_file, !S_ISDIR(status.st_mode));
    auto_free char *root = path_resolve(path);
    auto_staging Staging *staging = staging_new(root, NULL);
    if (staging_was_interrupted(staging))
        progress_warn("%s holds only a part of a restore that is not finished; restore again to set it right", path);
    return NULL;
}

static Error *dump(Source *source, Item *item, bool take_fingerprint, Sink *out) {
    const FileSet *entry = file_set_find(&source->spec.files, item->name);
    if (entry->has_undo_list) return undo_dump(entry, out, &item->facts.folder);
    fingerprint_free(item->fingerprint);
    item->fingerprint = take_fingerprint ? fingerprint_new() : NULL;
    TRY(tar_write_path(text_or_empty(entry->location.path), &entry->exclude, item->fingerprint, out,
                       &item->facts.folder));
    RECORD_SET(&item->facts, empty, !item->facts.folder.bytes);
    return NULL;
}

static Error *pass_over(void *unused, const Member *member) {
    (void)unused, (void)member;
    return NULL;
}

static Error *read_tar(int descriptor, void *artifact) {
    return members_each(artifact, NULL, descriptor, pass_over, NULL);
}

static Error *open_check(Source *source, const ManifestEntry *artifact, Sink **sink) {
    (void)source;
    return reader_sink(read_tar, (void *)artifact, NULL, sink);
}

const SourceDriver FILES_SOURCE = {.engine = ENGINE_FILES,
                                   .prepare = prepare,
                                   .inspect = inspect,
                                   .dump = dump,
                                   .open_check = open_check,
                                   .restore = &FILES_RESTORE};
