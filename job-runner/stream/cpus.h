// How many threads are worth starting.
#pragma once

#include <stdint.h>

// The CPUs that this process may use: the machine's, or fewer under an affinity mask or a cgroup's limit.
int64_t cpus_usable(void);
// The limit under a cgroup mount, version 1 or 2, in CPUs rounded up; 0 for none. A container sees its own at the top.
int64_t cpus_in_cgroup(const char *mount);
