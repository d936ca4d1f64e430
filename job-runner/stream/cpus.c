#include "job-runner/stream/cpus.h"

#include "common/base/file.h"
#include "common/base/text.h"

#include <sched.h>

static void add_words(const char *mount, const char *file, Buffer *words) {
    auto_free char *path = text_format("%s/%s", mount, file);
    error_free(file_read(path, KIB, words));
}

int64_t cpus_in_cgroup(const char *mount) {
    auto_buffer Buffer text = {0};
    add_words(mount, "cpu.max", &text);
    add_words(mount, "cpu/cpu.cfs_quota_us", &text);
    add_words(mount, "cpu/cpu.cfs_period_us", &text);
    auto_strings Strings words = strings_split(buffer_text(&text), " \n");
    int64_t quota = 0, period = 0;
    bool limited = words.count == 2 && text_to_integer(words.items[0], &quota) &&
                   text_to_integer(words.items[1], &period) && quota > 0 && period > 0;
    return limited ? (quota - 1) / period + 1 : 0;
}

int64_t cpus_usable(void) {
    cpu_set_t allowed;
    // The call fails only on a machine with more CPUs than the set holds.
    int64_t count = sched_getaffinity(0, sizeof allowed, &allowed) == 0 ? CPU_COUNT(&allowed) : CPU_SETSIZE;
    int64_t limit = cpus_in_cgroup("/sys/fs/cgroup");
    return limit ? smaller(count, limit) : count;
}
