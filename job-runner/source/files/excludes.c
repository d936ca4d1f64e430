#include "job-runner/source/files/excludes.h"

#include "job-runner/source/files/staging.h"

#include <fnmatch.h>

// Where tar would match nothing, a slash or a $ at the end is dropped, and a ^ at the start anchors. And the "." that
// begins every name in a tar is not matched by a wildcard, since ".*" would then leave out everything.
static bool matches(const char *written, const char *path) {
    auto_free char *pattern = text_copy(written);
    size_t end = strlen(pattern);
    while (end > 1 && pattern[end - 1] == '/') pattern[--end] = '\0';
    if (end > 1 && pattern[end - 1] == '$' && !strchr(path, '$')) pattern[end - 1] = '\0';
    const char *from_top = *pattern == '^'                                                      ? pattern + 1
                           : text_starts_with(pattern, "./") || text_starts_with(pattern, "*/") ? pattern + 2
                                                                                                : NULL;
    if (from_top && fnmatch(from_top, path, FNM_LEADING_DIR) == 0) return true;
    for (const char *rest = path; rest; rest = strchr(rest, '/') ? strchr(rest, '/') + 1 : NULL)
        if (fnmatch(pattern, rest, FNM_LEADING_DIR) == 0) return true;
    return false;
}

bool path_is_excluded(const Strings *patterns, const char *path) {
    if (!patterns) return false;
    VECTOR_EACH(pattern, patterns) {
        if (matches(*pattern, path)) return true;
    }
    return false;
}

bool path_is_never_saved(const char *path) {
    const char *name = basename(path);
    return text_equal(path, "lost+found") || text_equal(name, STAGING_PREFIX) ||
           text_starts_with(name, STAGING_PREFIX ".");
}
