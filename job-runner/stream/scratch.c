#include "job-runner/stream/scratch.h"

#include "common/base/clock.h"
#include "common/base/encoding.h"
#include "common/base/file.h"
#include "common/base/json.h"
#include "common/base/lock.h"
#include "common/base/log.h"
#include "job-runner/stream/process.h"

#include <fcntl.h>
#include <fts.h>
#include <glob.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <sys/statvfs.h>
#include <unistd.h>

#define NAME_PREFIX "holdfast-scratch-"

static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
static Json *open_directories; // an object with their paths as its keys

const char *scratch_root(void) {
    const char *root = getenv("TMPDIR");
    return root && *root == '/' ? root : "/tmp";
}

int64_t scratch_free_space(void) {
    struct statvfs status;
    return statvfs(scratch_root(), &status) == 0 ? (int64_t)(status.f_bavail * status.f_frsize) : 0;
}

static void set_open(const char *path, bool open) {
    LOCK(&mutex);
    if (!open_directories) open_directories = json_object();
    json_set(open_directories, path, open ? cJSON_CreateTrue() : NULL);
}

DEFINE_CLEANUP(FTS, fts_close)

int64_t scratch_used_space(void) {
    auto_strings Strings paths = {0};
    {
        LOCK(&mutex);
        JSON_EACH(directory, open_directories) {
            strings_add(&paths, directory->string);
        }
    }
    int64_t used = 0;
    CLEANUP(fts_close_at) FTS *walk = paths.count ? fts_open(paths.items, FTS_PHYSICAL | FTS_NOCHDIR, NULL) : NULL;
    for (const FTSENT *entry = NULL; walk && (entry = fts_read(walk));)
        if (entry->fts_info == FTS_F) used += entry->fts_statp->st_blocks * 512;
    return used;
}

static int lock_directory(const char *path) {
    int descriptor = open(path, O_RDONLY | O_DIRECTORY | O_NOFOLLOW | O_CLOEXEC);
    if (descriptor >= 0 && flock(descriptor, LOCK_EX | LOCK_NB) != 0) close_at(&descriptor);
    return descriptor;
}

static void remove_abandoned(void) {
    auto_free char *pattern = text_format("%s/" NAME_PREFIX "??????????", scratch_root());
    CLEANUP(globfree) glob_t found = {0};
    if (glob(pattern, 0, NULL, &found) != 0) return;
    for (size_t i = 0; i < found.gl_pathc; i++) {
        struct stat status;
        // A directory made this very moment may not be locked yet.
        if (lstat(found.gl_pathv[i], &status) != 0 || clock_now() - status.st_ctime < 2) continue;
        if (status.st_uid != geteuid() && !(geteuid() == 0 && status.st_uid == UNPRIVILEGED_ID)) continue;
        auto_close int lock = lock_directory(found.gl_pathv[i]);
        if (lock >= 0) error_free(file_remove_tree(found.gl_pathv[i]));
    }
}

Error *scratch_open(Scratch *scratch, bool unprivileged) {
    remove_abandoned();
    // Not mkdtemp: MongoDB's tools lower the case of a socket's path.
    auto_free char *unique = random_hex(5);
    auto_free char *path = text_format("%s/" NAME_PREFIX "%s", scratch_root(), unique);
    if (mkdir(path, 0700) != 0)
        return error_hint(error_errno("cannot make a scratch directory in %s", scratch_root()),
                          "Point TMPDIR at a writable directory.");
    scratch->lock = lock_directory(path);
    set_open(path, true);
    scratch->path = TAKE(path);
    if (unprivileged && geteuid() == 0 && chown(scratch->path, UNPRIVILEGED_ID, UNPRIVILEGED_ID) != 0)
        return error_errno("cannot hand over %s", scratch->path);
    return NULL;
}

void scratch_close(Scratch *scratch) {
    if (!scratch->path) return;
    auto_error Error *error = file_remove_tree(scratch->path);
    log_failure(LEVEL_WARNING, error);
    set_open(scratch->path, false);
    close_at(&scratch->lock);
    free(TAKE(scratch->path));
}

char *scratch_path(const Scratch *scratch, const char *name) {
    return text_format("%s/%s", scratch->path, name);
}

Error *spool_open(int *descriptor) {
    auto_free char *path = text_format("%s/holdfast-XXXXXX", scratch_root());
    *descriptor = mkostemp(path, O_CLOEXEC);
    if (*descriptor < 0)
        return error_hint(error_errno("cannot make a file in %s", scratch_root()),
                          "Point TMPDIR at a writable directory.");
    unlink(path);
    return NULL;
}
