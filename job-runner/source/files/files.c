#include "job-runner/source/files/archive.h"

#include "common/base/file.h"
#include "job-runner/report/progress.h"
#include "job-runner/source/local_path.h"

#include <dirent.h>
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
        return error_hint(error_errno("cannot read %s", path),
                          "Run as the files' owner: in a cluster, set pod.securityContext as the application has it.");
    json_set_flag(item->facts, "singleFile", !S_ISDIR(status.st_mode));
    return NULL;
}

static Error *dump(Source *source, Item *item, bool take_census, Sink *out) {
    (void)take_census;
    const Json *entry = json_find(source->config, "name", item->name);
    TRY(tar_write(json_text(entry, "path"), json_get(entry, "exclude"), out, item->facts));
    json_set_flag(item->facts, "empty", !json_integer(item->facts, "bytes"));
    return NULL;
}

typedef struct {
    TarReading reading;
    const Json *facts;
    char *directory;
} Unpacking;

static Error *compare_counts(void *context) {
    const Unpacking *self = context;
    if (self->reading.files == json_integer(self->facts, "files") &&
        self->reading.bytes == json_integer(self->facts, "bytes"))
        return NULL;
    return error_new(ERROR_CORRUPT, "VerificationFailed",
                     "the tar holds %lld files, but %lld were read from the source", (long long)self->reading.files,
                     (long long)json_integer(self->facts, "files"));
}

static void unpacking_free(void *context) {
    free(((Unpacking *)context)->directory);
    free(context);
}

// Takes `directory`, which is NULL to read only.
static Error *open_tar(const Json *artifact, char *directory, Sink **sink) {
    Unpacking *self = NEW(Unpacking);
    *self = (Unpacking){{.directory = directory}, json_get(artifact, "facts"), directory};
    return reader_sink(tar_read, &self->reading, action_sink(compare_counts, unpacking_free, self), sink);
}

static Error *open_check(Source *source, const Json *artifact, Sink **sink) {
    (void)source;
    return open_tar(artifact, NULL, sink);
}

static Error *target_path(const Source *source, const RestoreRequest *request, const char **path) {
    const Json *entry = json_find(source->config, "name", json_text(request->artifact, "name"));
    if (entry) return local_path(entry, path);
    return FAIL(ERROR_INVALID, "NoRestoreTarget", "Add it, or write the tar out with holdfast restore --to DIR.",
                "spec.files has no entry \"%s\"", json_text(request->artifact, "name"));
}

DEFINE_CLEANUP(DIR, closedir)

static bool holds_anything(const char *path) {
    CLEANUP(closedir_at) DIR *directory = opendir(path);
    if (!directory) return errno != ENOENT;
    for (const struct dirent *entry = NULL; (entry = readdir(directory));)
        if (!text_equal(entry->d_name, ".") && !text_equal(entry->d_name, "..") &&
            !text_equal(entry->d_name, "lost+found"))
            return true;
    return false;
}

static Error *check_target(Source *source, const RestoreRequest *request) {
    const char *path = "";
    TRY(target_path(source, request, &path));
    return holds_anything(path) && !request->overwrite ? target_not_empty("path", path) : NULL;
}

// A tar of one file must not bring siblings along.
static Error *read_single_file(int descriptor, void *path) {
    auto_archive Archive *tar = require_memory(archive_read_new());
    archive_read_support_format_tar(tar);
    ArchiveEntry *entry = NULL;
    if (archive_read_open_fd(tar, descriptor, 64 * KIB) != ARCHIVE_OK ||
        archive_read_next_header(tar, &entry) < ARCHIVE_WARN)
        return archive_failure(tar, ERROR_CORRUPT, "VerificationFailed", "the tar");
    if (archive_entry_filetype(entry) != AE_IFREG || archive_entry_hardlink(entry))
        return error_new(ERROR_CORRUPT, "UnsafeArchive", "the tar does not hold a plain file");
    archive_entry_copy_pathname(entry, path);
    int options = ARCHIVE_EXTRACT_PERM | ARCHIVE_EXTRACT_TIME | ARCHIVE_EXTRACT_SAFE_WRITES |
                  (geteuid() == 0 ? ARCHIVE_EXTRACT_OWNER : 0);
    return archive_read_extract(tar, entry, options) < ARCHIVE_OK
               ? archive_failure(tar, ERROR_PERMANENT, "RestoreFailed", path)
               : NULL;
}

static Error *open_restore(Source *source, const RestoreRequest *request, Sink **sink) {
    const char *path = "";
    TRY(target_path(source, request, &path));
    if (json_flag(request->artifact, "facts.singleFile"))
        return reader_sink(read_single_file, (void *)path, NULL, sink);
    TRY(file_make_directories(path, 0755));
    return open_tar(request->artifact, text_copy(path), sink);
}

const SourceDriver FILES_SOURCE = {.field = "files",
                                   .prepare = prepare,
                                   .inspect = inspect,
                                   .dump = dump,
                                   .open_check = open_check,
                                   .check_target = check_target,
                                   .open_restore = open_restore};
