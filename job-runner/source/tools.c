#include "job-runner/source/tools.h"

#include "common/base/cancel.h"
#include "common/base/lock.h"
#include "job-runner/stream/process.h"

#include <ctype.h>
#include <fcntl.h>
#include <glob.h>
#include <stdio.h>
#include <unistd.h>

static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
static const ToolFamily *wanted_family;
static Label wanted_version;

void tool_free(Tool *tool) {
    free(tool->path);
    free(tool->version);
    *tool = (Tool){0};
}

int64_t version_rank(const char *version, int parts) {
    char *rest = NULL;
    int64_t major = strtol(version, &rest, 10) % 1000,
            minor = parts > 1 && *rest == '.' ? strtol(rest + 1, NULL, 10) % 1000 : 0;
    return major * 1000 + minor;
}

static Label rank_label(int64_t rank, int parts) {
    Label label;
    snprintf(label.text, sizeof label.text, parts > 1 ? "%d.%d" : "%d", (int)(rank / 1000), (int)(rank % 1000));
    return label;
}

const char *version_after(const char *text, const char *marker) {
    const char *found = text ? strstr(text, marker) : NULL;
    return found && isdigit((uint8_t)found[strlen(marker)]) ? found + strlen(marker) : NULL;
}

ToolsWanted tools_wanted(void) {
    LOCK(&mutex);
    if (!wanted_family) return (ToolsWanted){0};
    return (ToolsWanted){
        .present = true, .family = text_copy(wanted_family->family), .version = text_copy(wanted_version.text)};
}

bool error_calls_for_other_image(const Error *error, const Strings *families) {
    CLEANUP(tools_wanted_free) ToolsWanted wanted = tools_wanted();
    return families && error_is_about_tools(error) && strings_contain(families, wanted.family);
}

bool error_is_about_tools(const Error *error) {
    return error_is(error, REASON_TOOL_MISSING) || error_is(error, REASON_TOOL_VERSION_MISMATCH);
}

static Strings candidates(const ToolFamily *family, const Strings *names) {
    const char *search = getenv("PATH");
    auto_strings Strings directories = strings_split(search ? search : "", ":");
    for (const char *const *pattern = family->directories; pattern && *pattern; pattern++) {
        CLEANUP(globfree) glob_t found = {0};
        if (glob(*pattern, 0, NULL, &found) == 0) strings_add_all(&directories, (const char *const *)found.gl_pathv);
    }
    Strings paths = {0};
    VECTOR_EACH(name, names) {
        VECTOR_EACH(directory, &directories) {
            auto_free char *path = text_format("%s/%s", *directory, *name);
            auto_free char *target = realpath(path, NULL);
            auto_free char *program = program_find(path);
            // Debian's wrapper picks a version by its own lights, and the real programs are on the list anyway.
            if (program && !text_ends_with(target, "/pg_wrapper") && !strings_contain(&paths, path))
                strings_add(&paths, path);
        }
    }
    return paths;
}

static const char *ask_version(const ToolFamily *family, const char *path, char **output) {
    auto_strings Strings argv = {0};
    STRINGS_ADD(&argv, path, "--version");
    free(TAKE(*output));
    error_free(process_output(&(ProcessOptions){.argv = &argv}, output));
    return *output ? family->version_in(*output) : NULL;
}

static Tool identify(const ToolFamily *family, const char *path) {
    auto_free char *output = NULL;
    const char *version = ask_version(family, path, &output);
    // valkey-check-rdb 9.1 takes --version for a file. Under any other name it is the server, which answers.
    if (!version && text_ends_with(path, "-check-rdb")) {
        auto_close int program = open(path, O_PATH | O_CLOEXEC);
        auto_free char *other_name = text_format("/proc/%d/fd/%d", (int)getpid(), program);
        version = ask_version(family, other_name, &output);
    }
    if (!version) return (Tool){0};
    return (Tool){.path = text_copy(path),
                  .version = text_slice(version, strcspn(version, " ,\n")),
                  .rank = version_rank(version, family->parts)};
}

static bool is_better(const Tool *candidate, const Tool *best, int64_t wanted, ToolMatch match) {
    if (candidate->rank == wanted) return true;
    if (match == TOOL_EXACT || (match == TOOL_OR_NEWER && candidate->rank < wanted)) return false;
    return !best->path || llabs(candidate->rank - wanted) < llabs(best->rank - wanted);
}

Error *tool_find(const ToolFamily *family, const char *names, const char *version, ToolMatch match, Tool *tool) {
    auto_strings Strings alternatives = strings_split(names, " ");
    auto_strings Strings paths = candidates(family, &alternatives);
    auto_strings Strings versions = {0};
    int64_t wanted = version_rank(version, family->parts);
    VECTOR_EACH(path, &paths) {
        auto_tool Tool candidate = identify(family, *path);
        if (!candidate.path) continue;
        if (!strings_contain(&versions, candidate.version)) strings_add(&versions, candidate.version);
        if (!is_better(&candidate, tool, wanted, match)) continue;
        tool_free(tool);
        *tool = candidate;
        candidate = (Tool){0};
        if (tool->rank == wanted || match == TOOL_ANY) break;
    }
    TRY(cancel_check());
    if (tool->path) return NULL;
    LOCK(&mutex);
    wanted_family = family;
    wanted_version = rank_label(wanted, family->parts);
    auto_free char *installed = strings_join(&versions, ", ");
    int name_length = (int)strcspn(names, " ");
    Error *error = versions.count ? error_new(REASON_TOOL_VERSION_MISMATCH,
                                              "%s %s needs its own %.*s, but only version %s is installed",
                                              family->title, wanted_version.text, name_length, names, installed)
                                  : error_new(REASON_TOOL_MISSING, "%s %s needs %.*s, which is not installed",
                                              family->title, wanted_version.text, name_length, names);
    return error_hint(error, "Install the programs of %s %s, or set toolsImage to an image that has them.",
                      family->title, wanted_version.text);
}
