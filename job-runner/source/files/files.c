#include "job-runner/source/files/folder.h"

#include "job-runner/report/progress.h"
#include "job-runner/source/files/paths.h"
#include "job-runner/source/files/tar_write.h"
#include "job-runner/source/local_path.h"

#include <errno.h>
#include <sys/stat.h>
#include <unistd.h>

static Error *prepare(Source *source, const char *level) {
    (void)level;
    json_set_string(source->about, "tool", "libarchive");
    json_set_string(source->about, "toolVersion", ARCHIVE_VERSION_ONLY_STRING);
    JSON_EACH(entry, source->config) {
        const char *path = NULL;
        TRY(local_path(entry, &path));
        if (access(path, F_OK) != 0 && errno == ENOENT)
            progress_warn("files \"%s\": %s does not exist, and is left out", json_text(entry, "name"), path);
        else
            source_add_item(source, json_text(entry, "name"), "tar");
    }
    return NULL;
}

static Error *inspect(Source *source, Item *item) {
    const char *path = json_text(json_find(source->config, "name", item->name), "path");
    struct stat status;
    if (stat(path, &status) != 0 || access(path, R_OK) != 0)
        return error_hint(error_errno("cannot read %s", path), OWNER_HINT);
    json_set_flag(item->facts, "singleFile", !S_ISDIR(status.st_mode));
    auto_free char *root = path_resolve(path);
    auto_staging Staging *staging = staging_new(root, NULL);
    if (staging_was_interrupted(staging))
        progress_warn("%s holds only a part of a restore that is not finished; restore again to set it right", path);
    return NULL;
}

static Error *dump(Source *source, Item *item, bool take_fingerprint, Sink *out) {
    const Json *entry = json_find(source->config, "name", item->name);
    if (undo_is_ordered(entry)) return undo_dump(entry, out, item->facts);
    fingerprint_free(item->fingerprint);
    item->fingerprint = take_fingerprint ? fingerprint_new() : NULL;
    TRY(tar_write_path(json_text(entry, "path"), json_get(entry, "exclude"), item->fingerprint, out, item->facts));
    json_set_flag(item->facts, "empty", !json_integer(item->facts, "bytes"));
    return NULL;
}

static Error *pass_over(void *unused, const Member *member) {
    (void)unused, (void)member;
    return NULL;
}

static Error *read_tar(int descriptor, void *artifact) {
    return members_each(artifact, NULL, descriptor, pass_over, NULL);
}

static Error *open_check(Source *source, const Json *artifact, Sink **sink) {
    (void)source;
    return reader_sink(read_tar, (void *)artifact, NULL, sink);
}

const SourceDriver FILES_SOURCE = {.field = "files",
                                   .prepare = prepare,
                                   .inspect = inspect,
                                   .dump = dump,
                                   .open_check = open_check,
                                   .restore = &FILES_RESTORE};
