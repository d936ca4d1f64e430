#include "job-runner/source/files/folder.h"

#include "job-runner/source/files/attributes.h"
#include "job-runner/source/files/paths.h"
#include "job-runner/source/files/sqlite_locks.h"

#include <fcntl.h>
#include <limits.h>
#include <unistd.h>

typedef struct {
    Folder *folder;
    FILE *listing;
    Strings databases, companions; // of SQLite, in the tar
} Survey;

// Any change of a file's content or attributes moves this time, which nobody can set.
static char *stamp_of(const struct stat *status) {
    return text_format("%llu %lld.%09ld", (unsigned long long)status->st_ino, (long long)status->st_ctim.tv_sec,
                       status->st_ctim.tv_nsec);
}

bool folder_is_current(const Folder *folder, const Json *record) {
    struct stat status;
    if (!json_get(record, "matchedAt") || !staging_target_status(folder->staging, json_text(record, "path"), &status))
        return false;
    auto_free char *stamp = stamp_of(&status);
    return json_is(record, "matchedAt", stamp);
}

FILE *folder_open_listing(const Folder *folder) {
    const Json *survey = folder->task->survey;
    return json_get(survey, "listing") ? records_borrow(json_integer(survey, "listing")) : NULL;
}

// A file with several names is always written anew, so that it ends with those of the backup alone.
static bool looks_alike(const Folder *folder, const Member *member, struct stat *has) {
    const struct stat *wanted = archive_entry_stat(member->entry);
    return staging_target_status(folder->staging, member->path, has) && has->st_nlink == 1 &&
           (has->st_mode & S_IFMT) == (wanted->st_mode & S_IFMT) && has->st_uid == wanted->st_uid &&
           has->st_gid == wanted->st_gid && memcmp(&has->st_mtim, &wanted->st_mtim, sizeof has->st_mtim) == 0 &&
           (!S_ISREG(has->st_mode) || has->st_size == wanted->st_size);
}

static bool link_matches(const Folder *folder, const Member *member) {
    auto_free char *aim = allocate(PATH_MAX + 1);
    return readlinkat(staging_target_directory(folder->staging, member->path), basename(member->path), aim, PATH_MAX) >
               0 &&
           text_equal(aim, archive_entry_symlink(member->entry));
}

static bool file_matches(const Folder *folder, const Member *member, ContentDigest *wanted) {
    auto_close int file = openat(staging_target_directory(folder->staging, member->path), basename(member->path),
                                 O_RDONLY | O_NOFOLLOW | O_NONBLOCK | O_CLOEXEC);
    if (file < 0) return false;
    auto_json Json *has = attributes_read(file);
    auto_json Json *needs = attributes_of_entry(member->entry);
    if (!json_equal(has, needs)) return false;
    auto_content ContentDigest present = {0};
    auto_error Error *unreadable = content_feed_file(&present, file, member->path);
    return !unreadable && text_equal(content_finish(&present).text, content_finish(wanted).text);
}

static Error *note_member(void *context, const Member *member) {
    Survey *self = context;
    struct stat status;
    bool alike = looks_alike(self->folder, member, &status), is_sqlite = false;
    auto_content ContentDigest content = {0};
    int64_t bytes = 0;
    for (size_t length = member->kind == MEMBER_FILE; length; bytes += (int64_t)length) {
        const void *data = NULL;
        int64_t offset = 0;
        TRY(member_read(member, &data, &length, &offset));
        is_sqlite |= !offset && length >= sizeof SQLITE_MAGIC && memcmp(data, SQLITE_MAGIC, sizeof SQLITE_MAGIC) == 0;
        if (alike) content_feed(&content, offset, data, length);
    }
    alike = alike &&
            (member->kind == MEMBER_FILE ? file_matches(self->folder, member, &content)
                                         : member->kind == MEMBER_SYMBOLIC_LINK && link_matches(self->folder, member));
    // A safety backup holds only what changed, so what it lacks is no stranger.
    if (is_sqlite && !self->folder->task->artifact->facts.folder.undo && !self->folder->file)
        strings_add(&self->databases, member->path);
    if (sqlite_companion_suffix(member->path)) strings_add(&self->companions, member->path);
    auto_free char *stamp = alike ? stamp_of(&status) : NULL;
    return records_add(self->listing,
                       json_build("{'kind':%i,'path':%s,'bytes':%i,'uid':%i,'sqlite':%j,'matchedAt':%s}",
                                  (int64_t)member->kind, member->path, bytes, (int64_t)archive_entry_uid(member->entry),
                                  is_sqlite ? cJSON_CreateTrue() : NULL, stamp));
}

// SQLite would apply a newer log to the restored file, and so corrupt it.
static Error *note_stale_logs(Survey *self) {
    strings_sort(&self->companions);
    VECTOR_EACH(database, &self->databases) {
        auto_strings Strings companions = sqlite_companions(*database);
        VECTOR_EACH(companion, &companions) {
            if (!sorted_strings_contain(&self->companions, *companion))
                TRY(records_add(self->listing,
                                json_build("{'kind':%i,'path':%s}", (int64_t)MEMBER_ABSENT, *companion)));
        }
    }
    return NULL;
}

static Error *read_tar(int descriptor, void *context) {
    Survey *self = context;
    TRY(members_each(self->folder->task->artifact, self->folder->file, descriptor, note_member, self));
    TRY(note_stale_logs(self));
    return records_flush(self->listing);
}

static Error *keep_listing(void *context) {
    const Survey *self = context;
    RestoreTask *task = self->folder->task;
    json_set_integer(task->survey, "listing", records_lend(self->listing, task->target));
    return NULL;
}

static void survey_free(void *context) {
    Survey *self = context;
    folder_free(self->folder);
    if (self->listing) fclose(self->listing);
    strings_free(&self->databases);
    strings_free(&self->companions);
    free(self);
}

Error *folder_open_survey(Folder *folder, Sink **sink) {
    Survey *self = NEW(Survey);
    self->folder = folder;
    auto_sink Sink *tail = action_sink(keep_listing, survey_free, self);
    TRY(records_open_spool(&self->listing));
    return reader_sink(read_tar, self, TAKE(tail), sink);
}
