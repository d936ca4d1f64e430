#include "job-runner/source/files/folder.h"

#include "common/base/cancel.h"
#include "common/base/file.h"
#include "job-runner/source/files/attributes.h"
#include "job-runner/source/files/excludes.h"
#include "job-runner/source/files/paths.h"
#include "job-runner/source/files/sqlite_locks.h"

#include <errno.h>
#include <fcntl.h>
#include <unistd.h>

enum { NAMED_FILES = 10, PROBLEM_LIMIT = 10 };

typedef struct {
    Folder *folder;
    RestorePlan *plan;
    FILE *undo;
    Json *room; // the top of each file system -> the bytes to be staged on it
    int64_t replaced, lost, current;
} Planning;

static void add_problem(Planning *self, Error *problem) {
    bool known = self->plan->problems.count >= PROBLEM_LIMIT;
    VECTOR_EACH(other, &self->plan->problems) {
        known |= problem && text_equal((*other)->message, problem->message);
    }
    if (known)
        error_free(problem);
    else
        plan_add_problem(self->plan, problem);
}

static void add_difference(Planning *self, char *owned) {
    auto_free char *text = owned;
    if (text && self->plan->differences.count < PROBLEM_LIMIT && !strings_contain(&self->plan->differences, text))
        plan_note(&self->plan->differences, "%s", text);
}

static bool holds_anything(const Folder *folder, int parent, const char *name, const char *path) {
    auto_listing DIR *listing = directory_list(parent, name);
    if (!listing) return errno != ENOENT;
    for (const char *child = NULL; (child = directory_next(listing));) {
        auto_free char *inner = path_join(path, child);
        if (path_is_never_saved(inner) || folder_spares(folder, inner)) continue;
        if (!path_within(inner, folder->database) || holds_anything(folder, dirfd(listing), child, inner)) return true;
    }
    return false;
}

// A directory goes with all that it holds when the backup has a file in its place.
static Error *check_displaced(const Folder *folder, int parent, const char *name, const char *path) {
    bool kept = path_is_excluded(folder->excludes, path) || folder_spares(folder, path);
    if (kept || is_mount_point(parent, name))
        return FAIL(REASON_TARGET_NOT_EMPTY, "Move it elsewhere, and restore again.",
                    "%s/%s is %s, but the backup has a file in the place of its directory", folder->root, path,
                    kept ? "left out of backups" : "a mount point");
    auto_listing DIR *listing = directory_list(parent, name);
    if (!listing && (errno == ENOTDIR || errno == ELOOP || errno == ENOENT)) return NULL;
    if (!listing || !directory_can_be_unlocked(dirfd(listing)))
        return with_owner_hint(error_errno("cannot remove %s/%s", folder->root, path));
    for (const char *child = NULL; (child = directory_next(listing));) {
        auto_free char *inner = path_join(path, child);
        TRY(check_displaced(folder, dirfd(listing), child, inner));
    }
    return NULL;
}

static Error *check_replaceable(const Folder *folder, int directory, const Json *record, const struct stat *status) {
    const char *path = json_text(record, "path"), *name = basename(path), *suffix = sqlite_companion_suffix(name);
    if (is_mount_point(directory, name))
        return FAIL(REASON_TARGET_IN_USE, "Mount the directory that holds it instead, or use --to DIR.",
                    "%s/%s is a mount point, and cannot be replaced", folder->root, path);
    if (S_ISDIR(status->st_mode)) return check_displaced(folder, directory, name, path);
    auto_free char *database = text_slice(name, suffix ? (size_t)(suffix - name) : strlen(name));
    if ((suffix || json_flag(record, "sqlite")) && sqlite_is_locked(directory, database))
        return FAIL(REASON_TARGET_IN_USE, "Stop the application, and restore again.",
                    "%s/%s belongs to a SQLite database that is open", folder->root, path);
    return NULL;
}

static void count_room(Planning *self, const Json *record) {
    auto_free char *top = staging_file_system(self->folder->staging, json_text(record, "path"));
    int64_t blocks = (json_integer(record, "bytes") + CONTENT_BLOCK - 1) / CONTENT_BLOCK;
    json_set_integer(self->room, top, json_integer(json_member(self->room, top), "") + blocks * CONTENT_BLOCK);
}

static Error *plan_addition(Planning *self, MemberKind kind, const char *path) {
    bool has_parent = staging_target_directory(self->folder->staging, path) >= 0;
    if (!has_parent && errno == EACCES)
        add_problem(self, with_owner_hint(error_errno("cannot reach %s/%s", self->folder->root, path)));
    // Where a directory takes the place of a file, that file takes its place again.
    else if (!has_parent && errno != ENOENT)
        return NULL;
    return *path ? undo_list_add(self->undo, kind == MEMBER_DIRECTORY ? UNDO_ADDED_DIRECTORY : UNDO_ADDED_FILE, path)
                 : NULL;
}

static Error *plan_member(void *context, const Json *record) {
    Planning *self = context;
    const Folder *folder = self->folder;
    const char *path = json_text(record, "path");
    MemberKind kind = (MemberKind)json_integer(record, "kind");
    TRY(cancel_check());
    if (folder_spares(folder, path)) return NULL;
    if (kind == MEMBER_DEVICE) add_difference(self, text_format("the device file %s is not restored", path));
    bool current = folder_is_current(folder, record);
    self->current += current;
    if (current || kind == MEMBER_DEVICE) return NULL;
    struct stat status = {0};
    bool present = staging_target_status(folder->staging, path, &status), is_directory = S_ISDIR(status.st_mode);
    if (is_directory && (kind == MEMBER_DIRECTORY || kind == MEMBER_ABSENT_DIRECTORY))
        return undo_list_add(self->undo, UNDO_SAVE, path);
    if (kind == MEMBER_ABSENT_DIRECTORY || (kind == MEMBER_ABSENT && (!present || is_directory))) return NULL;
    if (kind != MEMBER_ABSENT && *path) add_difference(self, attributes_foresee_owner(record));
    count_room(self, record);
    int directory = staging_target_directory(folder->staging, path);
    if (directory >= 0 && !directory_can_be_unlocked(directory)) {
        auto_free char *parent = inner_parent(path);
        add_problem(self, with_owner_hint(error_errno("cannot write in %s/%s", folder->root, parent)));
    }
    if (!present) return plan_addition(self, kind, path);
    add_problem(self, check_replaceable(folder, directory, record, &status));
    bool is_lost = is_directory || kind == MEMBER_ABSENT;
    if ((is_lost ? self->lost++ : self->replaced++) < NAMED_FILES)
        plan_note(is_lost ? &self->plan->lost : &self->plan->replaced, "%s %s", is_directory ? "directory" : "file",
                  path);
    return undo_list_add(self->undo, is_directory ? UNDO_SAVE_TREE : UNDO_SAVE, path);
}

static Error *check_staging_place(const char *top) {
    auto_close int directory = directory_open(AT_FDCWD, top);
    if (directory < 0 && errno == ENOENT) return path_check_directory(top);
    return directory >= 0 && directory_can_be_unlocked(directory)
               ? NULL
               : with_owner_hint(error_errno("cannot write in %s", top));
}

static void sum_up(Planning *self, bool occupied) {
    const Folder *folder = self->folder;
    RestorePlan *plan = self->plan;
    if (self->replaced > NAMED_FILES)
        plan_note(&plan->replaced, "%lld more files", (long long)self->replaced - NAMED_FILES);
    if (self->lost > NAMED_FILES) plan_note(&plan->lost, "%lld more files", (long long)self->lost - NAMED_FILES);
    if (self->current)
        plan_note(&plan->kept, "%lld files that are already as the backup has them", (long long)self->current);
    if (occupied && !folder->file) plan_note(&plan->kept, "all that the backup lacks, such as what was excluded");
    if (folder->database)
        plan_note(&plan->kept, "the SQLite database %s, which comes from its own copy and never from the tar",
                  folder->database);
    JSON_EACH(file_system, self->room) {
        add_problem(self, check_staging_place(file_system->string));
        plan_check_room(plan, file_system->string, json_integer(file_system, ""));
    }
}

// Another artifact of the same restore may fill the directory between the first plan and the last.
static bool was_occupied(const Folder *folder, bool occupied) {
    Json *survey = folder->task->survey;
    if (staging_was_interrupted(folder->staging)) return false; // it is judged again once that is taken back
    if (!occupied) json_set_flag(survey, "wasEmpty", true);
    return !json_flag(survey, "wasEmpty");
}

Error *folder_plan(Folder *folder) {
    RestoreTask *task = folder->task;
    RestorePlan *plan = &task->plan;
    auto_free char *path = path_join(folder->root, folder->file ? folder->file : "");
    plan->target = text_format("%s %s", folder->file ? "file" : "directory", path);
    plan->method = RESTORE_METHOD_STAGING;
    TRY(staging_inspect(folder->staging, &plan->needs_recovery));
    bool occupied = folder->file ? file_exists(path) && !folder->database : holds_anything(folder, AT_FDCWD, path, "");
    if (was_occupied(folder, occupied) && !task->overwrite) plan_add_problem(plan, target_not_empty("path", path));
    auto_records FILE *listing = folder_open_listing(folder);
    auto_records FILE *undo = NULL;
    auto_json Json *room = json_object();
    json_set_integer(room, folder->root, listing ? 0 : task->artifact->size);
    TRY(records_open_spool(&undo));
    Planning self = {.folder = folder, .plan = plan, .undo = undo, .room = room};
    if (listing) TRY(records_each(listing, plan_member, &self));
    sum_up(&self, occupied);
    if (!occupied || (folder->file && !self.replaced)) return NULL;
    TRY(undo_list_source(undo, task->target, text_or_empty(task->artifact->name), folder->root, &plan->safety_source));
    if (folder->file) RECORD_SET(&plan->safety_source.files.items[0], single_file, true);
    return NULL;
}
