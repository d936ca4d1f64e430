#include "job-runner/source/redis/target.h"

#include "common/base/file.h"
#include "job-runner/source/files/attributes.h"
#include "job-runner/source/files/paths.h"
#include "job-runner/source/tools.h"

#include <fcntl.h>
#include <unistd.h>

#define USUAL_DIRECTORY "appendonlydir"
#define USUAL_NAME "appendonly.aof"
#define MANIFEST_SUFFIX ".manifest"
#define PLAIN_CHARACTERS "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789._-"
enum { LARGEST_SEQUENCE = 1 << 30 };

void append_only_free(AppendOnly *self) {
    free(self->directory);
    free(self->base);
    free(self->manifest);
    free(self->manifest_text);
    strings_free(&self->old_files);
    *self = (AppendOnly){0};
}

static Strings names_in(const char *root, const char *directory, const char *suffix) {
    auto_free char *path = path_join(root, directory);
    auto_listing DIR *listing = directory_list(AT_FDCWD, path);
    Strings names = {0};
    for (const char *name = NULL; listing && (name = directory_next(listing));)
        if (text_ends_with(name, suffix) && !text_starts_with(name, "temp-")) strings_add(&names, name);
    strings_sort(&names);
    return names;
}

static bool exists_in(const char *root, const char *path) {
    auto_free char *whole = path_join(root, path);
    return file_exists(whole);
}

// The new base gets a number that no old file has, so the old manifest stays true until it is replaced.
static AppendOnly in_parts(const char *root, const char *name) {
    AppendOnly self = {.directory = text_copy(USUAL_DIRECTORY),
                       .manifest = text_format(USUAL_DIRECTORY "/%s" MANIFEST_SUFFIX, name)};
    auto_strings Strings files = names_in(root, USUAL_DIRECTORY, "");
    auto_free char *prefix = text_format("%s.", name);
    int64_t sequence = 1;
    VECTOR_EACH(file, &files) {
        const char *number = text_starts_with(*file, prefix) ? version_after(*file, prefix) : NULL;
        if (number) sequence = larger(sequence, strtoll(number, NULL, 10) % LARGEST_SEQUENCE + 1);
        if (number || text_equal(*file, name)) strings_take(&self.old_files, path_join(USUAL_DIRECTORY, *file));
    }
    self.base = text_format(USUAL_DIRECTORY "/%s.%lld.base.rdb", name, (long long)sequence);
    self.manifest_text = text_format("file %s seq %lld type b\n", basename(self.base), (long long)sequence);
    return self;
}

// One under any name, or NULL.
static char *find_any(const char *root) {
    auto_strings Strings names = names_in(root, "", "");
    VECTOR_EACH(name, &names) {
        auto_strings Strings manifests = names_in(root, *name, MANIFEST_SUFFIX);
        if (manifests.count || text_ends_with(*name, ".aof") || text_equal(*name, USUAL_DIRECTORY))
            return path_join(root, *name);
    }
    return NULL;
}

// Only the usual names tell a server's own files from a copy that someone keeps, or from another server's.
AppendOnly append_only_find(const char *path, const ManifestEntry *artifact, RestorePlan *plan) {
    auto_free char *root = file_parent(path);
    bool is_servers = text_equal(basename(path), SERVER_SNAPSHOT), was_on = artifact->facts.redis.append_only;
    auto_strings Strings manifests = names_in(root, USUAL_DIRECTORY, MANIFEST_SUFFIX);
    if (is_servers && manifests.count == 1 && text_only(manifests.items[0], PLAIN_CHARACTERS)) {
        manifests.items[0][strlen(manifests.items[0]) - strlen(MANIFEST_SUFFIX)] = '\0';
        return in_parts(root, manifests.items[0]);
    }
    if (is_servers && !manifests.count && exists_in(root, USUAL_NAME))
        return (AppendOnly){.base = text_copy(USUAL_NAME)};
    auto_free char *other = find_any(root);
    if (is_servers && was_on && !other)
        return version_rank(text_or_empty(artifact->origin.server_version), 1) < version_rank("7", 1)
                   ? (AppendOnly){.base = text_copy(USUAL_NAME)}
                   : in_parts(root, USUAL_NAME);
    if (other || was_on)
        plan_note(&plan->differences,
                  "a server with appendonly yes will ignore %s%s%s: start it with appendonly no, and then run CONFIG "
                  "SET appendonly yes",
                  path, other ? " and load " : "", other ? other : "");
    return (AppendOnly){0};
}

static Error *stage_directory(const AppendOnly *self, const char *root, Staging *staging, const Json *file) {
    auto_free char *path = path_join(root, self->directory);
    auto_close int present = directory_open(AT_FDCWD, path);
    auto_json Json *attributes = present >= 0 ? attributes_read(present)
                                              : json_build("{'uid':%i,'gid':%i,'mode':%i}", json_integer(file, "uid"),
                                                           json_integer(file, "gid"), (int64_t)0755);
    return staging_add_directory(staging, self->directory, attributes);
}

// Its files have the owner and mode of the one that the server looks for first, or else the snapshot's.
static Error *stage_file(const AppendOnly *self, const char *root, Staging *staging, const Json *snapshot, int from) {
    auto_free char *model = path_join(root, self->manifest ? self->manifest : self->base);
    auto_json Json *attributes = attributes_for_successor(model, snapshot);
    const char *path = from < 0 ? self->manifest : self->base;
    auto_close int file = -1;
    TRY(staging_create_file(staging, path, &file));
    auto_sink Sink *sink = descriptor_sink(file, path);
    if (from >= 0 && lseek(from, 0, SEEK_SET) != 0) return error_errno("cannot read the staged snapshot");
    TRY(from < 0 ? sink_write(sink, self->manifest_text, strlen(self->manifest_text))
                 : sink_fill_from(sink, from, "the staged snapshot"));
    attributes_apply(file, attributes, false);
    return NULL;
}

Error *append_only_stage(const AppendOnly *self, const char *root, Staging *staging, int staged,
                         const Json *attributes) {
    if (!self->base) return NULL;
    if (self->directory) TRY(stage_directory(self, root, staging, attributes));
    TRY(stage_file(self, root, staging, attributes, staged));
    if (self->manifest) TRY(stage_file(self, root, staging, attributes, -1));
    VECTOR_EACH(file, &self->old_files) {
        TRY(staging_remove(staging, *file));
    }
    return NULL;
}
