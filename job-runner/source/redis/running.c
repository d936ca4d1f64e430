#include "job-runner/source/redis/target.h"

#include "common/base/file.h"
#include "job-runner/source/files/paths.h"
#include "job-runner/source/redis/connection.h"
#include "job-runner/source/redis/info.h"

#include <errno.h>
#include <fcntl.h>
#include <linux/magic.h>
#include <signal.h>
#include <sys/vfs.h>

// No lease is given on a file that a process of this machine, in whichever container, has open for writing.
static bool is_being_written(const char *root, const char *inner) {
    auto_free char *path = path_join(root, inner);
    auto_close int file = open(path, O_RDONLY | O_NONBLOCK | O_CLOEXEC);
    struct statfs system;
    // A network file system refuses leases for other reasons too.
    if (file < 0 || fstatfs(file, &system) != 0 || system.f_type == NFS_SUPER_MAGIC ||
        (uint32_t)system.f_type == CIFS_SUPER_MAGIC || (uint32_t)system.f_type == SMB2_SUPER_MAGIC)
        return false;
    fcntl(file, F_SETSIG, SIGURG); // unlike SIGIO it is ignored, should someone open the file just now
    return fcntl(file, F_SETLEASE, F_RDLCK) != 0 && errno == EAGAIN;
}

static bool is_appended_to(const char *root, const AppendOnly *log) {
    VECTOR_EACH(file, &log->old_files) {
        if (is_being_written(root, *file)) return true;
    }
    return log->base && is_being_written(root, log->base);
}

typedef enum { DIRECTORY_UNKNOWN, DIRECTORY_SAME, DIRECTORY_OTHER } ServerDirectory;

// A server works in its data directory. That shows if it is a process that we can see.
static ServerDirectory locate_server(const char *info, const char *root) {
    long long process = info_number(info, "process_id");
    auto_free char *title_path = text_format("/proc/%lld/cmdline", process);
    auto_free char *directory_path = text_format("/proc/%lld/cwd", process);
    auto_buffer Buffer title = {0};
    error_free(file_read(title_path, 64 * KIB, &title));
    // In another container, that number is of some other process.
    for (size_t i = 0; i < title.length; i++)
        if (!title.data[i]) title.data[i] = ' ';
    bool is_server = text_contains(title.data, "redis-server") || text_contains(title.data, "valkey-server");
    struct stat its, ours;
    if (!is_server || stat(directory_path, &its) != 0 || stat(root, &ours) != 0) return DIRECTORY_UNKNOWN;
    return its.st_dev == ours.st_dev && its.st_ino == ours.st_ino ? DIRECTORY_SAME : DIRECTORY_OTHER;
}

// The server is asked once for each restore, since an address where none answers may take long to say so.
static const char *info_of_source(RestoreTask *task) {
    if (!json_get(task->survey, "info")) {
        auto_free char *info = NULL;
        error_free(redis_ask_info(task->target, &info));
        json_set_string(task->survey, "info", info ? info : "");
    }
    return json_text(task->survey, "info");
}

void redis_plan_for_running_server(RestoreTask *task, const char *path, const AppendOnly *log) {
    auto_free char *root = file_parent(path);
    if (task->trial || !file_exists(root)) return;
    bool certain = is_appended_to(root, log);
    const char *info = certain ? "" : info_of_source(task);
    ServerDirectory directory = *info ? locate_server(info, root) : DIRECTORY_OTHER;
    if (certain || (directory == DIRECTORY_SAME && text_equal(basename(path), SERVER_SNAPSHOT)))
        plan_add_problem(&task->plan, FAIL(REASON_TARGET_IN_USE, "Stop the server, and restore again.",
                                           "a server is running in %s, and would write over what is restored", root));
    else if (directory != DIRECTORY_OTHER)
        plan_note(&task->plan.differences,
                  "the source's server is running: if %s is its file, it will write over it when it saves or stops, "
                  "unless it is stopped with SHUTDOWN NOSAVE",
                  path);
}
