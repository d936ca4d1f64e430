#include "job-runner/source/postgres/tools.h"

#include "common/base/cancel.h"
#include "job-runner/stream/process.h"

#include <glob.h>

// Where Debian, Red Hat and Alpine keep versions side by side.
static const char *const VERSIONED_DIRECTORIES[] = {"/usr/lib/postgresql/*/bin", "/usr/pgsql-*/bin",
                                                    "/usr/libexec/postgresql*"};

void tool_free(Tool *tool) {
    free(tool->path);
    free(tool->version);
    *tool = (Tool){0};
}

int tool_major_for(const Json *artifact) {
    return (int)strtol(json_text(artifact, "toolVersion"), NULL, 10);
}

static Strings candidates(const char *name) {
    Strings paths = {0};
    const char *search = getenv("PATH");
    auto_strings Strings directories = strings_split(search ? search : "", ":");
    for (size_t i = 0; i < LENGTH(VERSIONED_DIRECTORIES); i++) {
        CLEANUP(globfree) glob_t found = {0};
        if (glob(VERSIONED_DIRECTORIES[i], 0, NULL, &found) == 0)
            strings_add_all(&directories, (const char *const *)found.gl_pathv);
    }
    VECTOR_EACH(directory, &directories) {
        auto_free char *path = text_format("%s/%s", *directory, name);
        auto_free char *target = realpath(path, NULL);
        auto_free char *program = program_find(path);
        // Debian's wrapper picks a version by its own lights, and the real programs are on the list anyway.
        if (program && !text_ends_with(target, "/pg_wrapper") && !strings_contain(&paths, path))
            strings_add(&paths, path);
    }
    return paths;
}

static Tool identify(const char *path) {
    auto_strings Strings argv = {0};
    STRINGS_ADD(&argv, path, "--version");
    auto_free char *output = NULL;
    error_free(process_output(&(ProcessOptions){.argv = &argv}, &output));
    const char *version = output ? strstr(output, ") ") : NULL; // "pg_dump (PostgreSQL) 15.4 (Debian ...)"
    if (!version) return (Tool){0};
    return (Tool){text_copy(path), text_slice(version + 2, strcspn(version + 2, " \n")),
                  (int)strtol(version + 2, NULL, 10)};
}

Error *tool_find(const char *name, int major, bool or_newer, Tool *tool) {
    auto_strings Strings paths = candidates(name);
    auto_strings Strings versions = {0};
    VECTOR_EACH(path, &paths) {
        auto_tool Tool candidate = identify(*path);
        if (!candidate.path) continue;
        if (!strings_contain(&versions, candidate.version)) strings_add(&versions, candidate.version);
        if (candidate.major != major &&
            !(or_newer && candidate.major > major && (!tool->path || candidate.major < tool->major)))
            continue;
        tool_free(tool);
        *tool = candidate;
        candidate = (Tool){0};
        if (tool->major == major) break;
    }
    TRY(cancel_check());
    if (tool->path) return NULL;
    auto_free char *installed = strings_join(&versions, ", ");
    Error *error =
        versions.count
            ? error_new(ERROR_PERMANENT, "ToolVersionMismatch",
                        "PostgreSQL %d needs %s %d, but only version %s is installed", major, name, major, installed)
            : error_new(ERROR_PERMANENT, "ToolMissing", "PostgreSQL %d needs %s, which is not installed", major, name);
    return error_hint(error, "Install the programs of PostgreSQL %d, or use an image that has them.", major);
}
