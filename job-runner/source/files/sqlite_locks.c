#include "job-runner/source/files/sqlite_locks.h"

#include "common/base/file.h"

#include <fcntl.h>

// From SQLite's file format: the bytes of the lock-byte page.
enum { FIRST_LOCK_BYTE = 0x40000000, FIRST_SHARED_BYTE = FIRST_LOCK_BYTE + 2, SHARED_BYTES = 510 };

pthread_mutex_t sqlite_copying = PTHREAD_MUTEX_INITIALIZER;

static const char *const SUFFIXES[] = {"-wal", "-shm", "-journal"};

Strings sqlite_companions(const char *path) {
    Strings paths = {0};
    for (size_t i = 0; i < LENGTH(SUFFIXES); i++) strings_take(&paths, text_format("%s%s", path, SUFFIXES[i]));
    return paths;
}

const char *sqlite_companion_suffix(const char *path) {
    for (size_t i = 0; i < LENGTH(SUFFIXES); i++)
        if (text_ends_with(path, SUFFIXES[i])) return path + strlen(path) - strlen(SUFFIXES[i]);
    return NULL;
}

bool sqlite_has_log(const char *path) {
    auto_strings Strings companions = sqlite_companions(path);
    VECTOR_EACH(companion, &companions) {
        if (!text_ends_with(*companion, "-shm") && file_exists(*companion)) return true;
    }
    return false;
}

bool sqlite_is_locked(int directory, const char *name) {
    auto_close int descriptor = openat(directory, name, O_RDONLY | O_NOFOLLOW | O_NONBLOCK | O_CLOEXEC);
    struct flock lock = {.l_type = F_WRLCK, .l_start = FIRST_LOCK_BYTE, .l_len = 2 + SHARED_BYTES};
    return descriptor >= 0 && fcntl(descriptor, F_OFD_GETLK, &lock) == 0 && lock.l_type != F_UNLCK;
}

bool sqlite_lock_shared(int descriptor) {
    struct flock lock = {.l_type = F_RDLCK, .l_start = FIRST_SHARED_BYTE, .l_len = SHARED_BYTES};
    return fcntl(descriptor, F_OFD_SETLK, &lock) == 0;
}
